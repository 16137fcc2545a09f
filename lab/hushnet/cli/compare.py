"""`hushnet compare`."""

import itertools
from typing import TYPE_CHECKING, Annotated

import typer

from hushnet.cli.options import Json, Out, ScenarioArgument, Set
from hushnet.studies.compare.matching import Match

if TYPE_CHECKING:
    from hushnet.scenario.experiment import Experiment

LONG_RUN = 5000  # steps; below this, starting a worker takes longer than its share of the runs


def compare(
    scenario: ScenarioArgument,
    match: Annotated[
        Match, typer.Option(help="rmse searches each strategy's Δ for the scenario's own error.")
    ] = Match.delta,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Processes; by default one a core for long runs."),
    ] = None,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run every link strategy on the same samples, and name the cheapest."""
    from hushnet.cli import terminal
    from hushnet.reports import write_report
    from hushnet.storage.summaries import to_json
    from hushnet.studies.compare import findings, results, runs
    from hushnet.studies.workers import usable_cores

    experiment = _load(scenario, settings, match)
    folder = terminal.out_folder(out, scenario, "compare")
    runs.check(experiment, match)
    results.prepare(folder, experiment)
    workers = workers or (usable_cores() if experiment.steps >= LONG_RUN else 1)
    done = itertools.count(1)
    with terminal.progress("Strategies", len(runs.contenders_for(experiment))) as show:
        entries = runs.compare(
            experiment, match=match, workers=workers, on_done=lambda _: show(next(done))
        )
    summary = results.summarise(experiment, entries, match)
    results.store(folder, experiment, summary)
    if as_json:
        print(to_json(summary))
    else:
        terminal.show_table(*findings.table(summary["entries"]))
        for line in (summary["verdict"], *summary["remarks"]):
            terminal.say(line)
    terminal.note(f"Report: {write_report(folder)}")


def _load(scenario: str, settings: list[str] | None, match: Match) -> "Experiment":
    from hushnet.cli import terminal
    from hushnet.scenario.link import Unsupported

    try:
        return terminal.load_experiment(scenario, settings)
    except Unsupported:
        if match is Match.rmse:
            raise
        # The table will give the reason, beside the strategies that this radio can carry.
        return terminal.load_experiment(scenario, settings, {"trigger.rule": "send-on-delta"})
