"""`hushnet conformance`."""

import math
from collections import Counter
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import Json
from hushnet.errors import InputError, RunError
from hushnet.testing.conformance.outcomes import Outcome, Verdict
from hushnet_protocol.limits import MAX_CHANNELS

FORMAT = 1


def _seconds(option: typer.CallbackParam, value: float) -> float:
    if not 1e-6 <= value < math.inf:
        raise InputError(f"{option.opts[0]} {value}: give a number of seconds, 1e-6 or more")
    return value


def conformance(
    bind: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond loopback it needs --insecure.")
    ] = "tcp://127.0.0.1:5555",
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write samples for the sensor to replay; checks more."),
    ] = None,
    channels: Annotated[
        int, typer.Option(min=1, max=MAX_CHANNELS, metavar="N", help="Values in one sample.")
    ] = 1,
    sample_time: Annotated[
        float, typer.Option(metavar="SECONDS", callback=_seconds, help="The sample period.")
    ] = 0.01,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", callback=_seconds, help="For a sensor to come.")
    ] = 60.0,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", callback=_seconds, help="For each of its moves.")
    ] = 20.0,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen, unencrypted, on any address.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check your own sensor program against the protocol, in one run of it."""
    from hushnet.runs.listening import check_address, is_local
    from hushnet.storage.summaries import to_json
    from hushnet.testing.conformance.cases import examine
    from hushnet.testing.conformance.examiner import Examiner
    from hushnet.testing.conformance.line import Line
    from hushnet.testing.conformance.samples import AnySamples, KnownSamples

    check_address(bind, protected=True)  # its remedy names --keys, which this command lacks
    if not insecure and not is_local(bind):
        raise InputError(
            f"--bind {bind} can be reached from other machines. Pass --insecure to let anyone in"
        )
    source = AnySamples(channels)
    if samples:
        source = KnownSamples(channels)
        source.write(samples)
    outcomes = []
    with closing(Line(bind)) as line:
        examiner = Examiner(line, source, sample_time=sample_time, patience=timeout)
        given = f"replaying {samples}" if samples else "with any samples"
        typer.echo(f"Listening on {line.address}. Start your sensor, {given}.", err=True)
        if not line.has_message(wait):
            raise RunError(
                f"no sensor spoke on {line.address} in {wait:g} s. Connect a DEALER socket to it, "
                "without keys, and send hello; or raise --wait"
            )
        for outcome in examine(examiner):
            outcomes.append(outcome)
            if not as_json:
                print(_in_words(outcome), flush=True)
    counts = Counter(outcome.status for outcome in outcomes)
    passed = not counts[Verdict.FAIL] and not counts[Verdict.NOT_RUN]
    if as_json:
        name = examiner.hello and examiner.hello.name
        cases = [asdict(outcome) for outcome in outcomes]
        print(to_json({"format": FORMAT, "sensor": name, "passed": passed, "cases": cases}))
    else:
        tally = ", ".join(f"{counts[status]} {status}" for status in Verdict if counts[status])
        print(f"\n{'Passed' if passed else 'Failed'}: {tally}.")
    raise typer.Exit(0 if passed else 1)


def _in_words(outcome: Outcome) -> str:
    head = f"{outcome.status:<7}  {outcome.case:<15}  "
    if outcome.status is Verdict.FAIL:
        return f"{head}expected: {outcome.expected}\n{' ' * len(head)}came:     {outcome.came}"
    return head + (outcome.expected if outcome.status is Verdict.PASS else outcome.came)
