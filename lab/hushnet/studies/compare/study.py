"""A whole comparison: check the scenario, run every contender, and store the result."""

import itertools
from dataclasses import replace
from pathlib import Path

from hushnet.errors import InputError
from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.folder import write_scenario
from hushnet.runs.preparation import dated_folder, prepare_experiment
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, ScenarioLike, load_scenario, override
from hushnet.scenario.schema import LinkSection
from hushnet.scenario.wire import Unsupported
from hushnet.storage.atomic import write_atomically
from hushnet.storage.folders import taking_folder
from hushnet.storage.names import COMPARISON_CSV, COMPARISON_RUNS_CSV
from hushnet.storage.summaries import write_summary
from hushnet.studies.compare import links
from hushnet.studies.compare.contenders import contenders_for
from hushnet.studies.compare.matching import Match
from hushnet.studies.compare.results import summarise
from hushnet.studies.compare.runs import check, run_contenders
from hushnet.studies.compare.strategies_csv import runs_csv, strategies_csv
from hushnet.studies.study_result import Comparison
from hushnet.studies.workers import cores_for

MAX_SEEDS = 1000
RUNS_IN_A_SEARCH = 4  # typically


def run_comparison(
    scenario: ScenarioLike,
    overrides: Overrides,
    *,
    match: Match,
    seeds: int | None,
    workers: int | None,
    out: Path | None,
    always_store: bool = False,
    audience: Audience = NOBODY,
) -> Comparison:
    """With no `out` nothing is written, unless `always_store` asks for a folder in results/.

    With several seeds, failed runs are listed in the result, unless all fail.
    """
    experiment = _load(scenario, overrides, match, audience)
    check(experiment, match)
    chosen = _seeds(experiment, seeds or 1)
    folder = out or (dated_folder(scenario, "compare") if always_store else None)
    contenders = contenders_for(experiment, match)
    done, planned = itertools.count(1), len(contenders) * len(chosen)
    work = experiment.steps * planned * (1 if match is Match.delta else RUNS_IN_A_SEARCH)
    workers = workers or cores_for(work)
    with taking_folder(folder, "compare", audience.note, code=experiment.code, log=experiment.log):
        with audience.progress("Strategies" if len(chosen) == 1 else "Runs", planned) as show:
            runs = run_contenders(
                experiment,
                contenders,
                match=match,
                seeds=chosen,
                workers=workers,
                on_done=lambda _: show(next(done)),
            )
        summary, channels = summarise(experiment, runs, match, chosen), experiment.model.channels
        files = {
            COMPARISON_CSV: strategies_csv(summary["entries"], channels),
            COMPARISON_RUNS_CSV: runs_csv(summary["entries"], channels),
        }
        if folder:
            write_summary(folder, summary)  # first, because it marks the other files as a result
            write_scenario(folder, experiment)
            for name, content in files.items():
                write_atomically(folder / name, content)
    return Comparison(summary, folder, files)


def _seeds(experiment: Experiment, count: int) -> range:
    """The scenario's seed and those after it, as in a sweep."""
    if count > MAX_SEEDS:
        raise InputError(f"--seeds is over a comparison's limit of {MAX_SEEDS:,}; use fewer")
    seeds = range(experiment.scenario.seed, experiment.scenario.seed + count)
    override(experiment.scenario, {"seed": seeds[-1]})  # refuses one that is too large
    return seeds


def _load(
    scenario: ScenarioLike, overrides: Overrides, match: Match, audience: Audience
) -> Experiment:
    """The scenario as the user gave it, with its limits, whether or not it can run as it is.

    A stand-in that can run is what is checked and compiled.
    """
    given = load_scenario(scenario, overrides)

    def prepared_with(keys: links.LinkKeys) -> Experiment:
        if keys.get("link.acknowledge"):  # or a warning would say that listen_every has no effect
            keys = {**keys, "link.listen_every": LinkSection().listen_every}
        stand_in = prepare_experiment(scenario, {**overrides, **keys}, audience)
        as_given = {name: links.value_of(given, {}, name) for name in keys}
        restored = override(stand_in.scenario, as_given)
        return replace(stand_in, scenario=restored) if keys else stand_in

    try:
        return prepared_with(links.as_own(given))
    except Unsupported:
        if match is not Match.delta or given.trigger.is_own:
            raise
        # The link cannot carry the scenario's own strategy. The others can still be compared,
        # and the table gives the reason in that strategy's row.
        simplest = {"trigger.rule": "send-on-delta"}
        return prepared_with(
            {**simplest, **links.inherited(given, links.strategy_of(given, simplest))}
        )
