"""Fit one family to one column: by maximum likelihood, and from there for few transmissions."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, differential_evolution

from hushnet.studies.advise.descent import Point, descend
from hushnet.studies.advise.families import Family, System
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY
from hushnet_observer.kernels.rehearsal import filter_all, rehearse
from hushnet_observer.state_space import Array

LARGEST = 1e60  # a value whose square is still a variance that a model may have
JUMP_IN_TOLERANCES, JUMP_IN_MEDIAN_STEPS = 4, 20  # a step beyond both is a jump
QUIETEST = 1e-3  # the least typical step, in tolerances, for a signal that is stuck

STRIDES, LEAST_GAIN = (2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16), 1e-4  # of the search for the likeliest
DIGITS = 6  # of a fitted figure; processors differ in the later ones

TOLERANCES = (0.92, 1.08)  # factors on the tolerance; two counts smooth out lucky fits
# The penalty for a model that expects too many or too few events, and so misleads horizon rules.
MISJUDGEMENT = 0.05
STRAYING = 0.05  # a penalty, in events per squared distance from the likeliest parameters
POPULATION, GENERATIONS = 6, 12  # of the search; the population is per parameter


class Start(NamedTuple):
    x0: Array
    P0: Array


class Fit(NamedTuple):
    """A fitted model, in the column's own units."""

    system: System
    first: Start  # at the first fitted step
    following: Start  # at the step after the last
    is_daily: bool


@dataclass(frozen=True)
class Signal:
    """A column with its jumps cut short, from zero and in units of its typical step."""

    values: Array
    unit: float
    tolerance: float

    @classmethod
    def of(cls, column: Array, tolerance: float) -> "Signal":
        """Jumps are cut short because the filter recovers from them, so no model need fit them."""
        present = np.flatnonzero(~np.isnan(column))
        reach = np.sqrt(np.diff(present))
        steps = np.diff(column[present].clip(-LARGEST, LARGEST)) / reach
        jump = max(JUMP_IN_TOLERANCES * tolerance, JUMP_IN_MEDIAN_STEPS * np.median(abs(steps)))
        steps = steps.clip(-jump, jump)
        unit = max(math.sqrt(np.mean(steps**2)), QUIETEST * tolerance)
        values = np.full(len(column), np.nan)
        values[present] = np.cumsum([0.0, *(steps * reach)]) / unit
        return cls(values, unit, tolerance / unit)

    @cached_property
    def variance(self) -> float:
        return float(np.nanvar(self.values))


def fit(family: Family, signal: Signal, steps_a_day: float) -> Fit:
    """Fit `family` to a signal whose first sample is present."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a poor fit shows in its count of transmissions
        free = likeliest(family, signal, steps_a_day)
        first, _ = _ends(family.build(free, steps_a_day), signal)
        system = family.build(_tuned(family, free, first, signal, steps_a_day), steps_a_day)
        ends = _ends(system, signal)
    unit = signal.unit
    A = _rounded(system.A, 2 * DIGITS)  # a cycle must keep its phase for years
    noises = _rounded(np.append(system.q, system.r) * unit**2)
    first, following = (Start(_rounded(x0 * unit), _rounded(P0 * unit**2)) for x0, P0 in ends)
    return Fit(System(A, system.c, noises[:-1], float(noises[-1])), first, following, family.daily)


def likeliest(family: Family, signal: Signal, steps_a_day: float) -> Array:
    def surprise(free: Point) -> float:
        system = family.build(np.array(free), steps_a_day)
        total, _, _ = filter_all(*system, *_vague_start(system, signal), signal=signal.values)
        return total / len(signal.values)

    start = tuple(parameter.start for parameter in family.parameters)
    return np.array(descend(surprise, start, family.bounds, STRIDES, LEAST_GAIN))


def count_sent(system: System, start: Start, signal: Array, tolerance: float) -> tuple[int, float]:
    """How many samples would be sent, and how many the model itself expects to be."""
    return rehearse(*system, *start, signal=signal, tolerance=tolerance, recovery=DEFAULT_RECOVERY)


def _tuned(
    family: Family, origin: Array, start: Start, signal: Signal, steps_a_day: float
) -> Array:
    """Tune the parameters for few events: likelihood judges one step, but a silence lasts many."""

    def cost(free: Array) -> float:
        system = family.build(free, steps_a_day)
        counts = [
            count_sent(system, start, signal.values, signal.tolerance * t) for t in TOLERANCES
        ]
        sent, expected = np.mean(counts, axis=0)
        misjudged = np.log((expected + 2) / (sent + 2)) ** 2
        total = sent * (1 + MISJUDGEMENT * misjudged) + STRAYING * np.sum((free - origin) ** 2)
        return float(total) if np.isfinite(total) else math.inf

    low, high = np.transpose(family.bounds)
    rng = np.random.default_rng(0)  # the same log always gives the same model
    population = origin + rng.normal(0, 2.5, (POPULATION * len(origin), len(origin)))
    population[0] = origin
    return differential_evolution(
        cost,
        Bounds(low, high),
        init=population.clip(low, high),
        maxiter=GENERATIONS,
        polish=False,
        seed=rng,
    ).x


def _vague_start(system: System, signal: Signal) -> Start:
    states = len(system.c)
    return Start(np.zeros(states), np.eye(states) * (1 + signal.variance))


def _ends(system: System, signal: Signal) -> tuple[Start, Start]:
    """What the signal says of the state at either end, such as the phase of its cycle.

    The filter also carries a copy of the first state, which never moves: a fixed-point smoother.
    """
    (A, c, q, r), (x0, P0), n = system, _vague_start(system, signal), len(system.c)
    doubled = System(block_diag(A, np.eye(n)), np.pad(c, (0, n)), np.pad(q, (0, n)), r)
    _, x, P = filter_all(*doubled, np.tile(x0, 2), np.tile(P0, (2, 2)), signal=signal.values)
    return _start(x[n:], P[n:, n:]), _start(x[:n], P[:n, :n])


def _start(mean: Array, covariance: Array) -> Start:
    """On a grid that is coarser than rounding errors, and widened so as to stay a covariance."""
    variances, directions = np.linalg.eigh((covariance + covariance.T) / 2)
    root = directions * np.sqrt(variances.clip(0))
    P0 = (root @ root.T).round(4)
    return Start(mean.round(2), P0 + np.diag(1e-3 + 1e-4 * P0.diagonal().round()))


def _rounded(array: Array, digits: int = DIGITS) -> Array:
    return np.reshape([float(f"{each:.{digits}g}") + 0.0 for each in array.flat], array.shape)
