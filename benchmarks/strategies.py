"""Which strategy on which radio? Energy at equal RMSE, with 95% confidence intervals.

    python benchmarks/strategies.py

The figures come from the sensor's ledger under the virtual clock, so they are not timings.
"""

import argparse
import functools
import logging
import statistics
from collections.abc import Iterable
from typing import Any, NamedTuple

from radios import RADIOS

from hushnet.cli.terminal import say, show_table
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.studies.compare.contenders import usual_contenders
from hushnet.studies.compare.matching import find_scale, scaled_delta
from hushnet.studies.compare.runs import run_contender
from hushnet.studies.statistics import mean_interval
from hushnet.wording import scaled
from hushnet_observer.offline import estimate
from hushnet_sensor.logs import log_to_stderr

SEEDS = range(1, 6)


class Case(NamedTuple):
    overrides: dict[str, Any]
    steps: int
    search_steps: int
    offline: bool  # whether to search without the protocol, and so without forced events


WALK = {"model": {"name": "local-level", "q": 0.01, "r": 0.01}, "filter.particles": 100}
CASES = {
    # The filter now and then loses the state's sign, so the RMSE needs many steps to settle.
    "ungm": Case({}, 2000, 10_000, offline=True),
    "walk": Case({**WALK, "trigger.delta": 0.5}, 2000, 2000, offline=False),
    "tight-walk": Case({**WALK, "trigger.delta": 0.02}, 400, 400, offline=False),
}


def summaries(base: Experiment, key: str, overrides: dict[str, Any]) -> list[dict[str, Any]]:
    """A summary for each seed, or none if the radio cannot carry the strategy."""
    runs = (base.vary({**overrides, "seed": seed}) for seed in SEEDS)
    return [
        found for run in runs if (found := run_contender(run, key, usual_contenders()[key]).summary)
    ]


def mean_rmse(base: Experiment, case: Case, key: str, delta: Any) -> float:
    overrides = {"trigger.delta": delta, "steps": case.search_steps}
    if key == "local-predictor" or not case.offline:
        return statistics.fmean(each["rmse"] for each in summaries(base, key, overrides))
    errors = []
    for seed in SEEDS:
        run = base.vary({**usual_contenders()[key].overrides, **overrides, "seed": seed})
        rule = run.scenario.trigger.rule
        found = estimate(run.estimator(SENSOR), rule, run.steps)
        errors.append(found.summary["rmse"])
    return statistics.fmean(errors)


def equal_rmse(base: Experiment, case: Case) -> dict[str, tuple[Any, float]]:
    """Each contender's Δ and RMSE. The radio hardly affects them, so one search serves all."""
    own = base.scenario.trigger.delta

    @functools.cache
    def rmse(key: str, scale: float) -> float:
        return mean_rmse(base, case, key, scaled_delta(own, scale))

    found = {"always": (own, rmse("always", 1.0))}
    target, floor = rmse("precompute", 1.0), rmse("always", 1.0)
    for key in [key for key in usual_contenders() if key != "always"]:
        scale = find_scale(functools.partial(rmse, key), target, floor)
        found[key] = scaled_delta(own, scale), rmse(key, scale)
    return found


def with_margin(values: Iterable[float], digits: int) -> str:
    mean, _, high, _ = mean_interval(values)
    return "–" if mean is None or high is None else f"{mean:.{digits}f} ± {high - mean:.{digits}f}"


def measure(name: str, case: Case) -> None:
    base = Experiment.load("ungm", {**case.overrides, "steps": case.steps})
    found = equal_rmse(base, case)
    runs = {
        (key, radio): summaries(base, key, {**overrides, "trigger.delta": found[key][0]})
        for key in usual_contenders()
        for radio, overrides in RADIOS.items()
    }
    errors, energies = [], []
    for key, (label, _) in usual_contenders().items():
        by_seed = list(zip(*filter(None, (runs[key, radio] for radio in RADIOS)), strict=True))
        rate, rmse = (
            with_margin([statistics.fmean(run[figure] for run in seed) for seed in by_seed], 3)
            for figure in ("communication_rate", "rmse")
        )
        delta = "–" if key == "always" else f"{found[key][0]:g}"
        errors.append([label, delta, f"{found[key][1]:.3f}", rmse, rate])
        energies.append([label, *(share(runs[key, each], runs["always", each]) for each in RADIOS)])
    whole = (statistics.fmean(run["energy_j"] for run in runs["always", each]) for each in RADIOS)
    energies[0][1:] = [scaled(energy / case.steps, "J") for energy in whole]
    say(f"{name}: Δ and error; then energy in per cent of sending everything, which is per sample")
    show_table(["", "Δ", "RMSE in the search", "RMSE in the runs", "Rate"], errors)
    show_table(["", *RADIOS], energies)


def share(runs: list[dict[str, Any]], baseline: list[dict[str, Any]]) -> str:
    pairs = zip(runs, baseline, strict=False)
    text = with_margin((100 * run["energy_j"] / base["energy_j"] for run, base in pairs), 1)
    return text + " (duty cycle)" * any(run["duty_cycle_broken"] for run in runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", choices=CASES, help="by default, all of them")
    chosen = parser.parse_args().case
    log_to_stderr(logging.WARNING)
    for name in [chosen] if chosen else CASES:
        measure(name, CASES[name])
