"""`hushnet conformance`."""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import Json
from hushnet.errors import InputError
from hushnet.testing.conformance.outcomes import Outcome, Verdict
from hushnet_protocol.limits import MAX_CHANNELS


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
    from hushnet.storage.summaries import to_json
    from hushnet.testing.conformance.examination import examine_sensor

    def show(outcome: Outcome) -> None:
        if not as_json:
            print(_in_words(outcome), flush=True)

    examination = examine_sensor(
        bind,
        insecure=insecure,
        samples=samples,
        channels=channels,
        sample_time=sample_time,
        wait=wait,
        timeout=timeout,
        note=lambda text: typer.echo(text, err=True),
        on_outcome=show,
    )
    if as_json:
        print(to_json(examination.summary()))
    else:
        counts = Counter(outcome.status for outcome in examination.outcomes)
        tally = ", ".join(f"{counts[status]} {status}" for status in Verdict if counts[status])
        print(f"\n{'Passed' if examination.passed else 'Failed'}: {tally}.")
    raise typer.Exit(0 if examination.passed else 1)


def _in_words(outcome: Outcome) -> str:
    head = f"{outcome.status:<7}  {outcome.case:<15}  "
    if outcome.status is Verdict.FAIL:
        return f"{head}expected: {outcome.expected}\n{' ' * len(head)}came:     {outcome.came}"
    return head + (outcome.expected if outcome.status is Verdict.PASS else outcome.came)
