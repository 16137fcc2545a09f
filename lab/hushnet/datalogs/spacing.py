"""The regular grid that best fits a log's times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushnet_observer.state_space import Array

Integers = NDArray[np.int64]
_FIRST_SPAN = 40  # periods
_LEAST_CHANGES, _MOST_POLLS = 20, 30  # to tell a poll by; and in a short step between changes


class Spacing(NamedTuple):
    period: float
    start: float  # the first step's time
    slots: Array  # each row's step

    def offsets(self, times: Array) -> Array:
        """How far each row is from its step."""
        offsets: Array = np.abs(times - self.start - self.slots * self.period)
        return offsets


def evenness(times: Array) -> float:
    """The share of steps that are about as long as the median one."""
    steps = np.diff(np.unique(times))
    if len(steps) < 2:
        return 0.0
    usual = np.quantile(steps, 0.5, method="lower")
    return float((np.abs(steps - usual) <= 0.2 * usual).mean())


def phase(times: Array, period: float) -> tuple[float, float]:
    """Where the times gather within a period, in periods, and how closely, from 0 to 1."""
    mean = np.exp(2j * np.pi * times / period).mean()
    return float(np.angle(mean) / (2 * np.pi)), float(abs(mean))


def fit_spacing(times: Array, *, shortest: bool = False) -> Spacing:
    """The grid with the fewest holes and clashes. No row is over half a period from its step.

    `times` are sorted, and not all the same. With `shortest`, most steps may span a gap.
    """
    steps = np.diff(np.unique(times))
    usual, short = np.quantile(steps, [0.5, 0.1], method="lower")
    if usual / short > 1.9 and (shortest or (usual / short < 10.5 and _are_whole(steps, short))):
        usual = short
    single = steps[np.abs(steps - usual) <= usual / 2]
    if shortest and not _are_whole(steps, usual) and (poll := _poll(steps, short)):
        usual, single = poll, steps / np.maximum(np.rint(steps / poll), 1)
        single = single[np.abs(single - poll) <= poll / 2]
    mean = float(single.mean())
    doubt = min(3 * single.std() / np.sqrt(len(single)), 0.05 * mean) + 1e-9 * mean
    roundings = [float(f"{mean:.{digits}g}") for digits in range(1, 13)]
    rounded = next(period for period in roundings if abs(period - mean) <= doubt)

    fits = [_by_time(times, rounded), _by_time(times, roundings[8])]
    if np.isclose(steps, usual).mean() > 0.5:
        # Rounded times make the commonest step a little too long or short, and then it drifts.
        exact = _by_time(times, float(f"{usual:.12g}"))
        drifts = exact.offsets(times).max() > 2 * fits[0].offsets(times).max()
        is_rounder = len(f"{rounded:.12g}".strip("0.")) < len(f"{usual:.12g}".strip("0."))
        fits.insert(int(drifts and is_rounder), exact)
    # A clock that runs fast or restarts out of step may still have a step for each row.
    counted = np.r_[0, np.cumsum(np.rint(np.diff(times) / mean))]
    slope = float(np.cov(counted, times)[0, 1] / np.var(counted, ddof=1))
    for period in (rounded, float(f"{slope:.9g}")):
        if np.ptp(times - counted * period) < period:
            fits.append(_centred(times, period, counted))
    for period in (rounded, _sharpest_period(times, mean)):
        fits.append(_by_time(times, period, _clearest_phase(times, period)))

    def flaws(fit: Spacing) -> int:
        """Clashes, and holes between rows that are about one period apart."""
        moves = np.diff(fit.slots)
        return int((moves == 0).sum() + ((moves > 1) & (np.diff(times) < 1.5 * mean)).sum())

    # Where every grid has many flaws, a few less are chance, and not worth an odd period.
    counts = list(map(flaws, fits))
    allowed = min(counts) * (1.25 if min(counts) > 10 else 1)
    return next(fit for fit, found in zip(fits, counts, strict=True) if found <= allowed)


def _are_whole(steps: Array, period: float) -> bool:
    multiples = steps / period
    return bool((np.abs(multiples - np.rint(multiples)) < 0.05).mean() > 0.9)


def _poll(steps: Array, short: float) -> float | None:
    """The period of a poll whose value so seldom changes that even a short step spans several."""
    if len(steps) < _LEAST_CHANGES:
        return None
    for parts in range(1, _MOST_POLLS + 1):
        period = _refined(steps, short / parts)
        # Times in whole seconds are no sign of a poll.
        if period > 1.5 and _are_whole(steps, period):
            return period
    return None


def _refined(steps: Array, period: float) -> float:
    """Free of the jitter of the one step that it came from."""
    shorter = steps[steps <= np.median(steps)]
    return float(shorter.sum() / max(np.rint(shorter / period).sum(), 1))


def _sharpest_period(times: Array, period: float) -> float:
    """The period near this one at which the times gather best, refined over ever longer spans."""
    span = _FIRST_SPAN * period
    while True:
        part = times[times <= times[0] + span]
        trials = period * (1 + np.linspace(-2, 2, 41) * period / span)
        period = max(trials, key=lambda trial: phase(part[:: len(part) // 1000 + 1], trial)[1])
        if len(part) == len(times):
            return float(f"{period:.9g}")
        span *= 3


def _clearest_phase(times: Array, period: float) -> float:
    """The phase that puts the border between two steps where no row is near."""
    phases = np.sort(times / period % 1)
    gaps = np.diff(phases, append=phases[0] + 1)
    return float(phases[np.argmax(gaps)] + gaps.max() / 2 + 0.5)


def _by_time(times: Array, period: float, shift: float | None = None) -> Spacing:
    slots = np.rint(times / period - (phase(times, period)[0] if shift is None else shift))
    return _centred(times, period, slots - slots[0])


def _centred(times: Array, period: float, slots: Array) -> Spacing:
    """These steps, timed so that most rows are on time and none is over half a period off."""
    starts = times - slots * period
    start = np.quantile(starts, 0.5, method="lower")
    reach = period / 2 * (1 - 1e-6)
    return Spacing(period, float(np.clip(start, starts.max() - reach, starts.min() + reach)), slots)
