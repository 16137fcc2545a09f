"""`hushnet demo` and `hushnet run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushnet.cli.options import ClockOption, Json, Out, ScenarioArgument, Set, Transport
from hushnet.cli.report import draw_report
from hushnet.cli.web import PORT, Web, WebPort, live_page

if TYPE_CHECKING:
    from hushnet.runs.watch import Watch
    from hushnet.scenario.experiment import Experiment

WATCHED_STEPS, WATCHED_PACE = 500, 0.2  # with --web; the pace is in seconds a step


def demo(
    settings: Set = None,
    out: Out = None,
    web: Web = False,
    web_port: WebPort = PORT,
    as_json: Json = False,
) -> None:
    """The paper's benchmark, as two processes over ZeroMQ, beside sending every sample."""
    from hushnet.cli import terminal
    from hushnet.runs.watch import Watch

    with live_page(web, web_port) as shelf:
        shorter = [f"steps={WATCHED_STEPS}"] if web else []
        experiment = terminal.load_experiment("ungm", [*shorter, *(settings or ())])
        folder, watch = terminal.out_folder(out, "demo"), Watch()
        if shelf is None:
            _run_and_show(experiment, folder, Transport.zmq, as_json, watch)
            return
        from hushnet.live.board import Board

        board = Board(shelf, experiment, lambda _: folder)
        watch.onlookers.append(board)
        _run_and_show(experiment, folder, Transport.zmq, as_json, watch, WATCHED_PACE)
        with watch.stopping_on_signals():
            terminal.note("The page stays up with the final results. Press Ctrl-C to stop.")
            board.linger(watch)


def run(
    scenario: ScenarioArgument,
    transport: Annotated[
        Transport, typer.Option(help="memory is one process; zmq is two, over loopback.")
    ] = Transport.memory,
    clock: ClockOption = None,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run one scenario and store its steps, summary and report."""
    from hushnet.cli import terminal
    from hushnet.runs.watch import Watch

    experiment = terminal.load_experiment(scenario, settings, {"clock": clock and clock.value})
    folder = terminal.out_folder(out, scenario)
    _run_and_show(experiment, folder, transport, as_json, Watch())


def _run_and_show(
    experiment: "Experiment",
    folder: Path,
    transport: Transport,
    as_json: bool,
    watch: "Watch",
    pace: float = 0.0,
) -> None:
    from hushnet.cli import terminal
    from hushnet.runs.baseline import write_baseline
    from hushnet.runs.execute import execute
    from hushnet.storage.summaries import to_json

    for warning in experiment.scenario.idle_settings():
        terminal.note(f"Warning: {warning}")
    baseline = None
    with watch.stopping_on_signals():
        with terminal.progress("Steps", experiment.steps) as watch.progress:
            summary = execute(
                experiment, folder=folder, transport=transport.value, watch=watch, pace=pace
            ).summary
        if not watch.signal:
            with terminal.progress("Sending everything", experiment.steps) as watch.progress:
                baseline = write_baseline(folder, experiment, watch)
    if as_json:
        print(to_json(summary), flush=True)
    else:
        terminal.show_run(summary, None if watch.signal else baseline)
    if watch.signal:
        terminal.note(f"Stopped. The results so far are in {folder}")
        raise typer.Exit(128 + watch.signal)
    terminal.note(f"Results: {folder}")
    terminal.note(draw_report(folder))
