"""The kinds of model that are tried on a column, each a function of a few free numbers.

Variances are in units of the signal's typical step. State 0 is always a level that wanders, so
every model can follow a lasting jump.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hushnet_observer.state_space import Array

LEAST_DAYS = 2  # in the fitted part, for a daily cycle
LEAST_SAMPLES_A_DAY = 6
SAMPLES_PER_PARAMETER = 10
CYCLE = slice(2, 4)  # the states of the daily cycle's sinusoid


class System(NamedTuple):
    """x ← A·x + N(0, diag(q)) and y = c·x + N(0, r)."""

    A: Array
    c: Array
    q: Array
    r: float


class Parameter(NamedTuple):
    start: float
    low: float
    high: float


def _log_variance(start: float) -> Parameter:
    return Parameter(start, -16.0, 6.0)


NOISE = _log_variance(-2.0)
LEVEL = _log_variance(-1.0)
SLOPE = _log_variance(-4.0)
LOG_MEMORY = Parameter(3.0, -1.0, 8.0)  # of the steps in which a slope decays to 1/e


@dataclass(frozen=True)
class Family:
    parameters: tuple[Parameter, ...]
    build: Callable[[Array, float], System]  # given the parameters and the steps in a day
    daily: bool = False

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(parameter.low, parameter.high) for parameter in self.parameters]

    def obstacle(self, signal: Array, steps_a_day: float) -> str | None:
        """Why this family cannot be fitted to the signal, if it cannot."""
        needed = SAMPLES_PER_PARAMETER * len(self.parameters)
        if self.build is not _local_level and np.isfinite(signal).sum() < needed:
            return f"needs {needed} samples in the fitted part"
        if self.daily and not steps_a_day:
            return "needs the sample period"
        if self.daily and steps_a_day < LEAST_SAMPLES_A_DAY:
            return f"needs {LEAST_SAMPLES_A_DAY} samples a day"
        if self.daily and len(signal) < LEAST_DAYS * steps_a_day:
            return f"needs {LEAST_DAYS} days in the fitted part"
        return None


def _local_level(free: Array, steps_a_day: float) -> System:
    noise, level = np.exp(free)
    return System(np.eye(1), np.ones(1), np.array([level]), noise)


def _damped_trend(free: Array, steps_a_day: float) -> System:
    noise, level, slope, memory = np.exp(free)
    A = np.array([[1.0, 1.0], [0.0, math.exp(-1 / memory)]])
    return System(A, np.array([1.0, 0.0]), np.array([level, slope]), noise)


def _autoregression(free: Array, steps_a_day: float) -> System:
    """An AR(2) process around the level. Any two partial autocorrelations give a stable one."""
    noise, level, shock = np.exp(free[:3])
    first, second = np.tanh(free[3:])
    A = np.array([[1.0, 0.0, 0.0], [0.0, first * (1 - second), second], [0.0, 1.0, 0.0]])
    return System(A, np.array([1.0, 1.0, 0.0]), np.array([level, shock, 0.0]), noise)


def _daily_cycle(free: Array, steps_a_day: float) -> System:
    """A damped trend plus a sinusoid whose amplitude and phase drift."""
    trend, drift = _damped_trend(free[:-1], steps_a_day), math.exp(free[-1])
    cosine, sine = math.cos(math.tau / steps_a_day), math.sin(math.tau / steps_a_day)
    A = block_diag(trend.A, np.array([[cosine, sine], [-sine, cosine]]))
    return System(A, np.r_[trend.c, 1.0, 0.0], np.r_[trend.q, drift, drift], trend.r)


_TREND = (NOISE, LEVEL, SLOPE, LOG_MEMORY)
_CORRELATIONS = (Parameter(1.5, -3.0, 6.0), Parameter(0.0, -3.0, 3.0))

# Simplest first, which is how ties are broken.
FAMILIES = {
    "local-level": Family((NOISE, LEVEL), _local_level),
    "damped-trend": Family(_TREND, _damped_trend),
    "autoregression": Family((NOISE, SLOPE, LEVEL, *_CORRELATIONS), _autoregression),
    "daily-cycle": Family((*_TREND, _log_variance(-2.0)), _daily_cycle, daily=True),
}
