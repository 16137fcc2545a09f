"""Which scheme on which radio? Energy at equal RMSE, with 95% confidence intervals.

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

from hushnet.runs.execute import execute
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.scenario.wire import Unsupported
from hushnet.studies.compare.matching import find_scale, scaled_delta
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


COMPACT = {"link.format": "compact", "link.doze": True}
RULES: dict[str, dict[str, Any]] = {  # each has a Δ of its own
    "always": {"trigger.rule": "always"},
    "send-on-delta": {"trigger.rule": "send-on-delta"},
    "paper": {},
    "local predictor": {"link.strategy": "local-predictor"},
    "coverage": {"trigger.rule": "coverage", "horizon.rule": "energy-rate"},
    "trend": {"trigger.rule": "trend", "link.format": "compact"},
}
LATE = 15  # sample periods
ROWS: dict[str, tuple[str, dict[str, Any]]] = {
    "send everything": ("always", {}),
    "send-on-delta": ("send-on-delta", {}),
    "periodic downlink": ("paper", {"link.strategy": "periodic-downlink"}),
    "local predictor": ("local predictor", {}),
    "precompute (paper)": ("paper", {}),
    "energy-rate + coverage": ("coverage", {}),
    "compact: send everything": ("always", COMPACT),
    "compact: send-on-delta": ("send-on-delta", COMPACT),
    "compact: trend": ("trend", COMPACT),
    "compact: energy-rate + coverage": ("coverage", COMPACT),
    "compact: send-on-delta, late": ("send-on-delta", COMPACT | {"link.max_delay": LATE}),
    "compact: send-on-delta, unacknowledged": (
        "send-on-delta",
        COMPACT | {"link.acknowledge": False},
    ),
}


def summaries(base: Experiment, overrides: dict[str, Any]) -> list[dict[str, Any]]:
    """A summary for each seed, or none if the radio cannot carry the strategy."""
    if "link.max_delay" in overrides:
        overrides = overrides | {"link.max_delay": LATE * overrides["sample_time"]}
    try:
        runs = [base.vary({**overrides, "seed": seed}) for seed in SEEDS]
    except Unsupported:
        return []
    return [execute(run, keep_steps=False).summary for run in runs]


def mean_rmse(base: Experiment, case: Case, rule: str, delta: Any) -> float:
    overrides = {**RULES[rule], "trigger.delta": delta, "steps": case.search_steps}
    if rule in ("local predictor", "trend") or not case.offline:
        return statistics.fmean(each["rmse"] for each in summaries(base, overrides))
    runs = (base.vary({**overrides, "seed": seed}) for seed in SEEDS)
    found = (estimate(run.estimator(SENSOR), run.offline_rule, run.steps) for run in runs)
    return statistics.fmean(each.summary["rmse"] for each in found)


def equal_rmse(base: Experiment, case: Case) -> dict[str, Any]:
    """Each rule's Δ. The radio and the wire hardly affect the error, so one search serves all."""
    own = base.scenario.trigger.delta

    @functools.cache
    def rmse(rule: str, scale: float) -> float:
        return mean_rmse(base, case, rule, scaled_delta(own, scale))

    target, floor = rmse("paper", 1.0), rmse("always", 1.0)
    return {"always": own} | {
        rule: scaled_delta(own, find_scale(functools.partial(rmse, rule), target, floor))
        for rule in RULES
        if rule != "always"
    }


def with_margin(values: Iterable[float], digits: int) -> str:
    mean, _, high, _ = mean_interval(values)
    return "–" if mean is None or high is None else f"{mean:.{digits}f} ± {high - mean:.{digits}f}"


def measure(name: str, case: Case) -> None:
    base = Experiment.load("ungm", {**case.overrides, "steps": case.steps})
    deltas = equal_rmse(base, case)
    runs = {
        (label, radio): summaries(
            base, RULES[rule] | link | setting | {"trigger.delta": deltas[rule]}
        )
        for label, (rule, link) in ROWS.items()
        for radio, setting in RADIOS.items()
    }
    table, everything = [], next(iter(ROWS))
    for label, (rule, _) in ROWS.items():
        rmse = statistics.fmean(run["rmse"] for radio in RADIOS for run in runs[label, radio])
        shares = (share(runs[label, radio], runs[everything, radio]) for radio in RADIOS)
        table.append(
            [label, "–" if rule == "always" else f"{deltas[rule]:g}", f"{rmse:.3g}", *shares]
        )
    whole = (statistics.fmean(run["energy_j"] for run in runs[everything, each]) for each in RADIOS)
    table[0][3:] = [scaled(energy / case.steps, "J") for energy in whole]
    print(f"{name}: energy in per cent of sending everything, which is per sample")
    for row in (["", "Δ", "RMSE", *RADIOS], *table):
        print("|", " | ".join(row), "|", flush=True)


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
