"""From the second study's runs to its figures of p_T and T_c."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hushnet.studies.journal import Figures
from hushnet.studies.paper.design import Run
from hushnet.studies.paper.terms import SHOWN
from hushnet.studies.statistics import mean_interval
from hushnet_observer.horizons import FirstTrigger
from hushnet_observer.state_space import Array

Results = Mapping[Run, Figures]


def first_trigger_entry(
    results: Results, delta: float, kind: str, particles: int
) -> dict[str, Any]:
    predictions = np.array(_repeats(results, delta, kind, particles)["filter"])
    estimates, trials = _estimates(results, delta, kind, particles)
    pooled = estimates.mean(axis=0)
    entry = {
        "delta": delta,
        "filter": kind,
        "particles": particles,
        "estimates": len(estimates),
        "trials": trials,
        "rmse": float(np.sqrt(((predictions - pooled) ** 2).mean())),
    }
    if (kind, particles) == SHOWN:
        exact = results[Run("exact-trigger", delta)]["filter"]
        others = (estimates.sum(axis=0) - estimates) / (len(estimates) - 1)
        entry |= {"exact": exact, "forecast": _band(predictions), "monte_carlo": _band(estimates)}
        entry["total_variation"] = {
            "means": float(total_variation(predictions.mean(axis=0), pooled)),
            "one_filter": float(total_variation(predictions, pooled).mean()),
            "worst_estimate": float(total_variation(estimates, others).max()),
            "exact": float(total_variation(np.array(exact), pooled)),
        }
    return entry


def horizons_entry(results: Results, delta: float, c: float) -> dict[str, Any]:
    """Every filter's T_c and horizon against the pooled estimate's, and the first one's curve."""
    repeats, (estimates, _) = _repeats(results, delta, *SHOWN), _estimates(results, delta, *SHOWN)
    predictions, pooled = np.array(repeats["filter"]), estimates.mean(axis=0)
    expected, on_own_boxes, estimated = (
        np.array([sleep_curve(p, c) for p in each])
        for each in (predictions, np.array(repeats["monte_carlo"]), estimates)
    )
    true = sleep_curve(pooled, c)
    best = {"quantile": quantile_horizon(pooled, c), "maximiser": int(true.argmax()) + 1}
    heuristic = np.array([first_maximum(sleep) for sleep in expected])
    gaps, kept = heuristic - best["maximiser"], true[heuristic - 1] / true.max()
    return {
        "delta": delta,
        "c": c,
        "sleep_monte_carlo": true.round(5).tolist(),
        "sleep_forecast": expected[0].round(5).tolist(),
        **best,
        "heuristic": int(heuristic[0]),
        "medians": {
            **{name: float(step) for name, step in best.items()},
            "heuristic": float(np.median(heuristic)),
        },
        "horizon_gap": {
            **mean_interval(gaps.tolist())._asdict(),
            "median_size": float(np.median(np.abs(gaps))),
            "least": int(gaps.min()),
            "most": int(gaps.max()),
        },
        "repeats": len(predictions),
        "estimates": len(estimates),
        "bound_holds": _count_bounded(predictions, expected, c),
        "bound_holds_monte_carlo": _count_bounded(estimates, estimated, c),
        "sleep_error": _largest_gap(expected, true),
        "sleep_error_own_boxes": _largest_gap(expected, on_own_boxes),
        "sleep_kept": {"mean": float(kept.mean()), "worst": float(kept.min())},
    }


def total_variation(first: Array, second: Array) -> Array:
    """Between distributions along the last axis. What they leave of 1 is one more outcome."""
    gaps = first - second
    return np.asarray((np.abs(gaps).sum(axis=-1) + np.abs(gaps.sum(axis=-1))) / 2)


def sleep_curve(probabilities: Array, c: float) -> Array:
    """T_c(1), T_c(2), ..."""
    prediction = FirstTrigger.of(probabilities.tolist())
    return np.array([prediction.sleep(n, c) for n in range(1, prediction.steps + 1)])


def quantile_horizon(probabilities: Array, c: float) -> int:
    # Shares of trials can add up to exactly 1 − c, and rounding must not put the sum below it.
    return _first_true(np.cumsum(probabilities) >= 1 - c - 1e-12)


def first_maximum(sleep: Array) -> int:
    return _first_true(np.append(np.diff(sleep) < 0, True))


def _first_true(flags: np.ndarray[Any, Any]) -> int:
    """The place of the first true flag, counted from 1, or the last place if none is true."""
    return int(flags.argmax()) + 1 if flags.any() else len(flags)


def _repeats(results: Results, delta: float, kind: str, particles: int) -> Figures:
    return results[Run("trigger", delta, kind, "monte-carlo", particles)]


def _estimates(results: Results, delta: float, kind: str, particles: int) -> tuple[Array, int]:
    """A row for each Monte Carlo estimate of p_T, and the number of trials in one."""
    runs = [
        run
        for run in results
        if run.trials and (run.delta, run.filter, run.particles) == (delta, kind, particles)
    ]
    return np.array([results[run]["monte_carlo"] for run in runs]), runs[0].trials


def _band(repeats: Array) -> dict[str, list[float]]:
    # NumPy's default quantiles of 20 values enclose only 81% of their distribution.
    low, high = np.quantile(repeats, [0.05, 0.95], axis=0, method="weibull").round(7).tolist()
    return {"mean": repeats.mean(axis=0).round(7).tolist(), "low": low, "high": high}


def _count_bounded(distributions: Array, sleeps: Array, c: float) -> int:
    """How many have the maximiser of T_c at or after their own 1 − c quantile."""
    quantiles = [quantile_horizon(p, c) for p in distributions]
    return int((sleeps.argmax(axis=1) + 1 >= quantiles).sum())


def _largest_gap(expected: Array, true: Array) -> float:
    """Between two T_c, as a share of the true one's peak, averaged over the repeats."""
    return float((np.abs(expected - true).max(axis=-1) / true.max(axis=-1)).mean())
