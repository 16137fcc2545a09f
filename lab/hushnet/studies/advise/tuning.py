"""The settings of the schemes that need no model, found from the log."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.wire import TICKS_IN_DELTA
from hushnet.studies.advise.descent import Point, descend
from hushnet_observer.state_space import Array, short_way
from hushnet_protocol.geometry import Vector
from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.messages import WITH_LINE, Line, latest_values
from hushnet_sensor.policies import POLICIES, BoxPolicy
from hushnet_sensor.trends import Trend

SchemeKeys = dict[str, Any]  # dotted scenario keys and their values
Count = Callable[[SchemeKeys], int]  # the samples that are sent with these keys set

MOST_VALUES = 8000  # of the fitted part, over all its columns, on which settings are tried
LEAST_LEVELS = 10  # fewer distinct values may share a divisor by chance
MOST_DECIMALS = 9
COARSE_TICKS_IN_DELTA = (5, 2, 1)
LEAST_GAIN = 0.5  # the chance deviation of a count's square root; a smaller gain may be luck
SLACK = 1e-9  # of a tolerance, for the rounding of floats
WINDOWS = (2, 3, 5, 8, 12, 20, 30, 50, 80)


def own_step(column: Array) -> float | None:
    """The step of the logger's converter: the largest decimal that divides every value."""
    values = np.unique(column[~np.isnan(column)])
    if len(values) < LEAST_LEVELS or abs(values).max() > 1e9:
        return None
    for decimals in range(MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        if np.allclose(scaled, scaled.round(), rtol=1e-13, atol=0):
            return int(np.gcd.reduce(scaled.round().astype(np.int64))) / 10.0**decimals or None
    return None


def resolution(steps: Sequence[float | None], deltas: Sequence[float]) -> list[float]:
    """For each column a tick that rounds nothing, or else the wire's usual one."""

    def tick(step: float | None, delta: float) -> float:
        whole_parts = (tidy(step / n) for n in (1, 2, 5, 10, 20, 50, 100)) if step else ()
        usual = delta / TICKS_IN_DELTA
        return next((each for each in whole_parts if usual <= each <= delta), usual)

    return list(map(tick, steps, deltas))


def counter(experiment: Experiment, fitted: Array) -> Count:
    """Counts on the fitted part's last steps, with the sensor's own boxes and no observer."""
    rows = fitted[-max(MOST_VALUES // fitted.shape[1], 1) :].tolist()
    samples = [None if all(map(math.isnan, row)) else tuple(row) for row in rows]
    return partial(_count, experiment, samples)


def _count(experiment: Experiment, samples: Sequence[Vector | None], keys: SchemeKeys) -> int:
    rules = experiment.changed(keys).rules(virtual=True)
    trend = Trend(rules) if rules.policy in WITH_LINE else None
    boxes, last, offset, sent = BoxPolicy(), None, 0, 0
    for sample in samples:
        if trend:
            trend.take(sample)
        centre, offset = boxes.centre(offset), offset + 1
        if sample and not (type(centre) is tuple and rules.geometry.contains(centre, sample)):
            last = latest_values(rules.geometry.as_sent(sample), last) or ()
            boxes = POLICIES[rules.policy](rules, trend.line() if trend else Line(last))
            offset, sent = 0, sent + 1
    return sent


def coarser(count: Count, keys: SchemeKeys, deltas: Sequence[float]) -> SchemeKeys | None:
    """A resolution that sends fewer samples, if there is one.

    On a signal that moves in steps, a box whose centre lies between two levels can hold one more.
    """
    options = [
        {"trigger.resolution": [tidy(delta / ticks) for delta in deltas]}
        for ticks in COARSE_TICKS_IN_DELTA
    ]
    sent, best = min((count(keys | each), i) for i, each in enumerate(options))
    return options[best] if sent < count(keys) else None


def tuned_trend(count: Count, keys: SchemeKeys) -> SchemeKeys:
    def settings(point: Point) -> SchemeKeys:
        level, slope, fading = point
        gains = {"level_gain": level / 4, "slope_gain": 0.1 * 2**slope}
        gains["damping"] = 1 - 0.04 * 2**fading
        return {f"trigger.{name}": round(gain, 4) for name, gain in gains.items()}

    return _fewest(count, keys, settings, (3, 0, 0), [(1, 4), (-4, 3), (-5, 4)])


def tuned_dbp(count: Count, keys: SchemeKeys) -> SchemeKeys:
    def settings(point: Point) -> SchemeKeys:
        window = WINDOWS[int(point[0])]
        return {"trigger.window": window, "trigger.edge": min(2 ** int(point[1]), window // 2)}

    return _fewest(count, keys, settings, (WINDOWS.index(20), 0), [(0, len(WINDOWS) - 1), (0, 3)])


TUNERS: Mapping[str, Callable[[Count, SchemeKeys], SchemeKeys]] = {
    "trend": tuned_trend,
    "dbp": tuned_dbp,
}


def periods_that_hold(experiment: Experiment) -> Iterator[int]:
    """Longest first, the periods over 1 at which the last value sent keeps the tolerance."""
    samples, geometry = experiment.samples, experiment.link.geometry
    assert samples is not None
    rounded = np.array([geometry.as_sent(tuple(row)) for row in samples.tolist()])
    tolerances = np.multiply(experiment.geometry.delta, 1 + SLACK)

    def holds(held: Array) -> Any:
        with np.errstate(all="ignore"):
            misses = abs(short_way(samples - held, experiment.geometry.wrap))
        return ~(misses > tolerances).any(axis=1)

    # No period can outlast the first sample's own silence.
    longest = int(np.argmin(np.append(holds(rounded[0]), False)))
    for period in range(min(longest, MAX_SPAN), 1, -1):
        sent = pd.DataFrame(rounded[::period]).ffill().to_numpy()
        if holds(sent.repeat(period, axis=0)[: len(samples)]).all():
            yield period


def _fewest(
    count: Count,
    keys: SchemeKeys,
    settings: Callable[[Point], SchemeKeys],
    default: Point,
    bounds: Sequence[tuple[float, float]],
) -> SchemeKeys:
    def cost(point: Point) -> float:
        return math.sqrt(count(keys | settings(point)))

    return settings(descend(cost, default, bounds, (2, 1), LEAST_GAIN))


def tidy(number: float) -> float:
    """Without the last digits that a division leaves, which would cost bytes in the welcome."""
    return float(f"{number:.12g}")
