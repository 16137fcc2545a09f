"""From the studies' runs to the numbers behind each figure."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hushnet.storage.names import FIRST_STUDY
from hushnet.storage.spreadsheets import write_table
from hushnet.storage.summaries import FORMAT, write_summary
from hushnet.studies.journal import Figures, Journal
from hushnet.studies.paper.claims import judge
from hushnet.studies.paper.design import Design, Run
from hushnet.studies.paper.terms import (
    BOX_TIMES,
    FILTERS,
    LIKELIHOODS,
    PARTICLES,
    PARTICLES_DELTA,
    SCORES,
    TRIGGER_STEPS,
)
from hushnet.studies.statistics import mean_interval
from hushnet_observer.horizons import FirstTrigger
from hushnet_observer.state_space import Array

Results = Mapping[Run, Figures]


def store(folder: Path, design: Design, journal: Journal) -> dict[str, Any]:
    """Write the first study's table and the summary, and return the summary."""
    results = {run: journal.results[run.name] for run in design.runs()}
    rows = [
        asdict(run) | {name: result[name] for name in ("communication_rate", "rmse", *SCORES)}
        for run, result in results.items()
        if "rmse" in result
    ]
    seconds: dict[str, float] = {}
    for run in results:
        seconds[run.part] = seconds.get(run.part, 0.0) + journal.cpu_seconds[run.name]
    data = {
        "against_particles": _against_particles(results),
        "first_trigger": [
            _first_trigger(results, *setting)
            for setting in product(TRIGGER_STEPS, FILTERS, PARTICLES)
        ],
        "horizons": [_horizons(results, *setting) for setting in product(TRIGGER_STEPS, BOX_TIMES)],
    }
    summary = {
        "format": FORMAT,
        "kind": "paper",
        "id": design.id,
        "complete": True,
        "design": asdict(design),
        "cpu_s": seconds,
        "claims": [claim._asdict() for claim in judge(rows, data)],
        **data,
    }
    write_table(folder / FIRST_STUDY, rows)
    write_summary(folder, summary)
    return summary


def _against_particles(results: Results) -> list[dict[str, Any]]:
    settings = [("exact", "analytic", None), *product(FILTERS, LIKELIHOODS, PARTICLES)]
    entries = []
    for kind, likelihood, particles in settings:
        runs = [
            result
            for run, result in results.items()
            if run.part in ("particles", "exact")
            and (run.delta, run.filter) == (PARTICLES_DELTA, kind)
            and (run.likelihood, run.particles) == (likelihood, particles)
        ]
        means = {
            name: mean_interval(run[name] for run in runs)._asdict()
            for name in ("communication_rate", *SCORES)
        }
        entries.append({"filter": kind, "likelihood": likelihood, "particles": particles, **means})
    return entries


def _repeats(results: Results, delta: float, kind: str, particles: int) -> tuple[Array, Array]:
    """The filter's p_T and the Monte Carlo one, with a row for each repeat."""
    result = results[Run("trigger", delta, kind, "monte-carlo", particles)]
    return np.array(result["filter"]), np.array(result["monte_carlo"])


def _first_trigger(results: Results, delta: float, kind: str, particles: int) -> dict[str, Any]:
    prediction, counted = _repeats(results, delta, kind, particles)
    entry = {
        "delta": delta,
        "filter": kind,
        "particles": particles,
        "rmse": float(np.sqrt(((prediction - counted) ** 2).mean())),
    }
    if (kind, particles) == ("auxiliary", PARTICLES[-1]):
        entry["exact"] = results[Run("exact-trigger", delta)]["filter"]
        for name, repeats in (("forecast", prediction), ("monte_carlo", counted)):
            low, high = np.quantile(repeats, [0.05, 0.95], axis=0).round(7).tolist()
            entry[name] = {"mean": repeats.mean(axis=0).round(7).tolist(), "low": low, "high": high}
    return entry


def sleep_curve(probabilities: Array, c: float) -> Array:
    """T_c(1), T_c(2), ..."""
    prediction = FirstTrigger.of(probabilities.tolist())
    return np.array([prediction.sleep(n, c) for n in range(1, prediction.steps + 1)])


def quantile_horizon(probabilities: Array, c: float) -> int:
    return _first_true(np.cumsum(probabilities) >= 1 - c)


def first_maximum(sleep: Array) -> int:
    return _first_true(np.append(np.diff(sleep) < 0, True))


def _first_true(flags: np.ndarray[Any, Any]) -> int:
    """The place of the first true flag, counted from 1, or the last place if none is true."""
    return int(flags.argmax()) + 1 if flags.any() else len(flags)


def _horizons(results: Results, delta: float, c: float) -> dict[str, Any]:
    """The first repeat's curves, as the paper draws one, and how the horizons fare over all."""
    predictions, counts = _repeats(results, delta, "auxiliary", PARTICLES[-1])
    expected, true = (np.array([sleep_curve(p, c) for p in each]) for each in (predictions, counts))
    horizons = {
        "quantile": np.array([quantile_horizon(p, c) for p in counts]),
        "maximiser": true.argmax(axis=1) + 1,
        "heuristic": np.array([first_maximum(sleep) for sleep in expected]),
    }
    kept = true[np.arange(len(true)), horizons["heuristic"] - 1] / true.max(axis=1)
    return {
        "delta": delta,
        "c": c,
        "sleep_monte_carlo": true[0].round(5).tolist(),
        "sleep_forecast": expected[0].round(5).tolist(),
        **{name: int(steps[0]) for name, steps in horizons.items()},
        "medians": {name: float(np.median(steps)) for name, steps in horizons.items()},
        "repeats": len(true),
        "bound_holds": int((horizons["maximiser"] >= horizons["quantile"]).sum()),
        "sleep_error": float((np.abs(expected - true).max(axis=1) / true.max(axis=1)).mean()),
        "sleep_kept": {"mean": float(kept.mean()), "worst": float(kept.min())},
    }
