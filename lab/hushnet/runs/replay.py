"""Particles of past steps. Randomness is keyed by step, so replaying a run's table gives them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hushnet.errors import InputError
from hushnet.scenario.experiment import Experiment
from hushnet_observer.estimator import Belief
from hushnet_protocol.messages import Policy


def beliefs_at(
    experiment: Experiment, sensor: str, table: pd.DataFrame, steps: Sequence[int]
) -> Iterator[Belief]:
    """In the order of the steps."""
    wanted = set(steps)
    if outside := [step for step in wanted if step not in range(len(table))]:
        raise InputError(f"there is no step {outside[0]}; choose from 0 to {len(table) - 1}")
    estimator, geometry = experiment.estimator(sensor), experiment.geometry
    table = table.iloc[: int(max(wanted)) + 1]
    samples, lows, highs, means = (
        table.filter(regex=f"^{name}_").to_numpy() for name in ("y", "low", "high", "mean")
    )
    belief, last_sent = estimator.prior(), ()
    for step, sent in enumerate(table["sent"]):
        if sent:
            last_sent = tuple(samples[step].tolist())
            belief = estimator.after_event(belief, last_sent)
        elif math.isnan(lows[step, 0]):
            belief = estimator.after_gap(belief)
        elif experiment.strategy is Policy.SEND_ON_DELTA:
            belief = estimator.after_silence(belief, geometry.weigh(last_sent))
        else:
            centre = geometry.snap(tuple((lows[step] / 2 + highs[step] / 2).tolist()))
            belief = estimator.after_silence(belief, centre)
        if step in wanted:
            if not np.allclose(belief.mean, means[step], rtol=1e-6, atol=0, equal_nan=True):
                raise InputError(
                    f"replaying the filter gives another estimate at step {step} than the stored "
                    "one, as it may on another processor; run scenario.toml again here"
                )
            yield belief
