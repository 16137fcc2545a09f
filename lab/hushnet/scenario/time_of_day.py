"""A linear model whose x0 holds at one time of day, carried on to the start of a run."""

import functools
from dataclasses import replace
from datetime import datetime

import numpy as np

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.schema import DAY


def starting_at(experiment: Experiment, started_at: float) -> Experiment:
    """`started_at` is in seconds since 1970. A time with no offset is this machine's local time."""
    if experiment.virtual or not (time := experiment.model.x0_time) or np.isnan(started_at):
        return experiment
    start = datetime.fromtimestamp(started_at, time.tzinfo)
    since = (start - datetime.combine(start, time)).total_seconds() % DAY
    return with_x0_advanced(experiment, round(since / experiment.sample_time))


@functools.lru_cache(8)  # sensors that join in one period share a model, and so working memory
def with_x0_advanced(experiment: Experiment, steps: int) -> Experiment:
    """The scenario stays as it is, so that all of an observer's runs share one fingerprint."""
    model = experiment.model
    if not steps or model.linear is None:
        return experiment
    move = np.block([[model.linear.A, model.linear.b[:, None]], [np.zeros(model.states), 1.0]])
    x0 = (np.linalg.matrix_power(move, steps) @ np.append(model.x0, 1.0))[:-1]
    advanced = replace(experiment)
    vars(advanced)["model"] = replace(model, x0=x0, x0_advanced=steps)  # a cached property
    return advanced
