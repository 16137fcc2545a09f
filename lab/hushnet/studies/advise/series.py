"""The signal as the observer would know it, beside the log's own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hushnet.runs.replay import evidence_in
from hushnet.scenario.experiment import Experiment
from hushnet.studies.advise.question import Problem


def suffixes(labels: Sequence[str]) -> list[str]:
    """Labels for CSV headings: letters, digits and underscores, so no spreadsheet runs them."""
    words = [re.sub(r"\W+", "_", label).strip("_") for label in labels]
    distinct = all(words) and len(set(words)) == len(words)
    return words if distinct else [f"{n}_{word}".strip("_") for n, word in enumerate(words, 1)]


def reconstruct(problem: Problem, experiment: Experiment, steps: pd.DataFrame) -> pd.DataFrame:
    """The series from a run's steps. `low` and `high` enclose the sample.

    They equal a sent one, but for the compact wire's rounding.
    """
    model, geometry = experiment.model, experiment.geometry
    assert model.linear is not None
    step, sent = problem.split + steps["k"].to_numpy(), steps["sent"] > 0
    times = problem.log.times
    series = {
        "time": step * experiment.sample_time if times is None else times[step],
        "step": step,
        "sent": steps["sent"],
        "forced": steps["forced"],
    }
    estimates = steps[[f"mean_{i}" for i in range(model.states)]].to_numpy() @ model.linear.C.T
    no_box = (np.nan,) * geometry.channels
    centres = np.array([each.centre or no_box for each in evidence_in(steps, experiment)])
    for i, suffix in enumerate(suffixes(problem.labels)):
        sample, low, high = (steps[f"{name}_{i}"] for name in ("y", "low", "high"))
        logged = problem.log.values[step, i]
        rounding = experiment.ticks[i] / 2 if experiment.ticks else 0.0
        low, high = low.mask(sent, sample - rounding), high.mask(sent, sample + rounding)
        rebuilt, estimate = sample.where(sent, centres[:, i]), pd.Series(estimates[:, i])
        if period := geometry.wrap[i]:  # each goes to the turn that the logged angle is on
            turns = ((logged - rebuilt) / period).round() * period
            rebuilt, low, high = rebuilt + turns, low + turns, high + turns
            estimate += ((rebuilt.ffill() - estimate) / period).round() * period
        # A sample on the very edge may lie a rounding error outside its box.
        series |= {
            f"logged_{suffix}": logged,
            f"reconstructed_{suffix}": rebuilt,
            f"low_{suffix}": low.mask(low > logged, logged),
            f"high_{suffix}": high.mask(high < logged, logged),
            f"estimate_{suffix}": estimate,
        }
    return pd.DataFrame(series)


def errors(series: pd.DataFrame, suffix: str) -> dict[str, float]:
    miss = (series[f"logged_{suffix}"] - series[f"reconstructed_{suffix}"]).abs()
    return {"max_error": float(miss.max()), "rmse": float((miss**2).mean() ** 0.5)}
