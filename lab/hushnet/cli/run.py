"""`hushnet demo` and `hushnet run`."""

from typing import TYPE_CHECKING, Annotated

import typer

from hushnet.cli.options import (
    LOOPBACK,
    PORT,
    ClockOption,
    Json,
    Out,
    ScenarioArgument,
    Set,
    Transport,
    Web,
    WebPort,
    overrides_of,
)
from hushnet.cli.report import draw_report

if TYPE_CHECKING:
    from hushnet.runs.with_baseline import StoredRun


def demo(
    scenario: Annotated[str, typer.Argument(help="Another scenario, such as tracker.")] = "ungm",
    settings: Set = None,
    out: Out = None,
    web: Web = False,
    web_port: WebPort = PORT,
    as_json: Json = False,
) -> None:
    """The paper's benchmark, as two processes over ZeroMQ, beside sending every sample."""
    from hushnet.cli.terminal import Terminal
    from hushnet.service.demo import run_demo
    from hushnet.service.web_page import PageAddress

    page = PageAddress(LOOPBACK, web_port) if web else None
    run_demo(
        overrides_of(settings),
        out,
        page,
        Terminal(),
        lambda stored: _show(stored, as_json),
        scenario,
    )


def run(
    scenario: ScenarioArgument,
    transport: Annotated[
        Transport, typer.Option(help="memory is one process; zmq is two, over loopback.")
    ] = Transport.memory,
    clock: ClockOption = None,
    settings: Set = None,
    out: Out = None,
    report: Annotated[
        bool, typer.Option(help="Draw the report now; `hushnet report` can do so later.")
    ] = True,
    as_json: Json = False,
) -> None:
    """Run one scenario and store its steps, summary and report."""
    from hushnet.cli.terminal import Terminal
    from hushnet.runs.with_baseline import run_scenario

    overrides = overrides_of(settings, clock)
    _show(run_scenario(scenario, overrides, out, transport.value, Terminal()), as_json, report)


def _show(stored: "StoredRun", as_json: bool, report: bool = True) -> None:
    from hushnet.cli import terminal
    from hushnet.scenario.files import load_scenario
    from hushnet.storage.summaries import to_json

    if as_json:
        print(to_json(stored.summary), flush=True)
    else:
        link = load_scenario(stored.folder).link.model_dump()
        terminal.show_run(stored.summary, stored.baseline, link)
    if stored.signal:
        terminal.note(f"Stopped. The results so far are in {stored.folder}")
        raise typer.Exit(128 + stored.signal)
    terminal.note(f"Results: {stored.folder}")
    if report:
        terminal.note(draw_report(stored.folder))
