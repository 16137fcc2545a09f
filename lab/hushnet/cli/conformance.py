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

SHOWN_LINES = 20  # of the sensor's output


def _seconds(option: typer.CallbackParam, value: float) -> float:
    if not 1e-6 <= value < math.inf:
        raise InputError(f"{option.opts[0]} {value}: give a number of seconds, 1e-6 or more")
    return value


def conformance(
    context: typer.Context,
    run: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="A shell command that starts your sensor, with {address} and {samples} in it.",
        ),
    ] = None,
    wire_format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="msgpack or compact.")
    ] = "msgpack",
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help="A strategy, several with commas, or `all`.")
    ] = "precompute",
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")
    ] = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first case that fails.")
    ] = False,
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
    """Check your own sensor program against the protocol.

    With --run, the defaults of --bind, --channels and --sample-time give way to a free port, to one
    channel and then three, and to a faster pace.
    """
    from hushnet.storage.summaries import to_json
    from hushnet.testing.conformance.examination import examine_sensor
    from hushnet.testing.conformance.junit import write_junit
    from hushnet.testing.conformance.terms import Terms

    def is_given(option: str) -> bool:
        return getattr(context.get_parameter_source(option), "name", "") != "DEFAULT"

    if run is not None and not run.strip():
        raise InputError("--run is empty; give the command that starts your sensor")
    if junit:
        if samples and junit.resolve() == samples.resolve():
            raise InputError(f"--junit and --samples are both {junit}; choose another name")
        write_junit(junit, wire_format, [])  # a bad place is told at once, and no old pass stays
    printer = _Printer(is_quiet=as_json, with_headings=bool(run))
    examination = examine_sensor(
        bind if is_given("bind") or "{address}" not in (run or "") else "tcp://127.0.0.1:*",
        Terms(
            command=run,
            samples=samples,
            channels=channels if is_given("channels") else None,
            sample_time=sample_time if is_given("sample_time") else None,
            wait=wait,
            timeout=timeout,
        ),
        wire_format=wire_format,
        strategies=[name.strip() for name in strategy.split(",")],
        insecure=insecure,
        fail_fast=fail_fast,
        note=lambda text: typer.echo(text, err=True),
        on_outcome=printer.show,
    )
    if junit:
        write_junit(junit, wire_format, examination.outcomes)
    if as_json:
        print(to_json(examination.summary()))
    else:
        counts = Counter(outcome.status for outcome in examination.outcomes)
        tally = ", ".join(f"{counts[status]} {status}" for status in Verdict if counts[status])
        print(f"\n{'Passed' if examination.passed else 'Failed'}: {tally}.")
        if not run:
            typer.echo("With --run, hushnet restarts the sensor and checks more.", err=True)
    raise typer.Exit(0 if examination.passed else 1)


class _Printer:
    def __init__(self, *, is_quiet: bool, with_headings: bool) -> None:
        self._is_quiet, self._with_headings = is_quiet, with_headings
        self._strategy = self._output = ""  # the latest that were printed

    def show(self, outcome: Outcome) -> None:
        if self._is_quiet:
            return
        if self._with_headings and outcome.strategy != self._strategy:
            self._strategy = outcome.strategy
            print(f"\n{outcome.strategy}")
        print(_in_words(outcome), flush=True)
        if outcome.output.strip() and outcome.output != self._output:
            self._output = outcome.output
            print("The sensor printed:", *outcome.output.splitlines()[-SHOWN_LINES:], sep="\n  | ")


def _in_words(outcome: Outcome) -> str:
    head = f"{outcome.status:<7}  {outcome.case:<16}  "
    if outcome.status is Verdict.FAIL:
        return f"{head}expected: {outcome.expected}\n{' ' * len(head)}came:     {outcome.came}"
    return head + (outcome.expected if outcome.status is Verdict.PASS else outcome.came)
