"""The benchmark's exact filter: point masses on a grid, so free of particle error."""

import math

import numpy as np
from scipy.special import ndtr

from hushnet_observer.state_space import Array

Q, R = 1.0, 0.1  # variances
SPACING = 0.05  # under half the width of the sharpest posterior
REACH = 36.0  # the noiseless state stays within ±24

_X = np.linspace(-REACH, REACH, 2 * round(REACH / SPACING) + 1, dtype=np.float64)
_MEASURED = _X**2 / 20
_MOVED = (_X / 2 + 25 * _X / (1 + _X**2) + REACH) / SPACING  # in cells, before the drive


def _bell(points: Array, variance: float) -> Array:
    masses = np.exp(-0.5 * points**2 / variance)
    return np.asarray(masses / masses.sum())


_PRIOR = _bell(_X, 1.0)
# Sharing a mass between two cells already adds a variance of SPACING² / 6.
_NOISE = _bell(_X[np.abs(_X) <= 6.5 * math.sqrt(Q)], Q - SPACING**2 / 6)


def _predict(masses: Array, step: int) -> Array:
    """Move the masses from `step` to the next step."""
    position = _MOVED + 8 * math.cos(1.2 * step) / SPACING
    cell = position.astype(np.intp)
    upper = masses * (position - cell)
    moved = np.bincount(cell, masses - upper, len(_X)) + np.bincount(cell + 1, upper, len(_X))
    return np.convolve(moved, _NOISE, "same")


def _chance_inside(measured: Array, centre: float, delta: float) -> Array:
    distance = np.abs(measured - centre)  # by symmetry, this stays in the accurate tail
    return np.asarray(
        ndtr((delta - distance) / math.sqrt(R)) - ndtr((-delta - distance) / math.sqrt(R))
    )


def exact_scores(states: Array, samples: Array, delta: float) -> dict[str, float | None]:
    """Rate, RMSE and cross-entropy under the innovation trigger, on one trajectory."""
    sent, error, surprise = np.zeros(len(states), bool), *np.zeros((2, len(states)))
    masses = _PRIOR
    for step, (state, sample) in enumerate(zip(states.tolist(), samples.tolist(), strict=True)):
        centre = float(masses @ _MEASURED)
        sent[step] = not step or abs(sample - centre) > delta
        measured = np.append(_MEASURED, state**2 / 20)  # the true state comes last
        if sent[step]:
            likelihood = np.exp(-0.5 * (sample - measured) ** 2 / R)
        else:
            likelihood = _chance_inside(measured, centre, delta)
        evidence = masses @ likelihood[:-1]
        density = np.interp(state, _X, masses) / SPACING * likelihood[-1] / evidence
        masses = masses * likelihood[:-1] / evidence
        error[step], surprise[step] = masses @ _X - state, -math.log(density)
        masses = _predict(masses, step)
    return {
        "communication_rate": float(sent.mean()),
        "rmse": math.sqrt((error**2).mean()),
        "cross_entropy": float(surprise.mean()),
        "cross_entropy_events": float(surprise[sent].mean()),
        "cross_entropy_silent": None if sent.all() else float(surprise[~sent].mean()),
    }


def exact_first_trigger(delta: float, steps: int) -> list[float]:
    """p_T(1), ..., p_T(steps), from the prior at k = 1 with no measurement."""
    masses, survival, first = _PRIOR, 1.0, []
    for step in range(1, steps + 1):
        masses = _predict(masses, step)
        masses *= _chance_inside(_MEASURED, float(masses @ _MEASURED), delta)
        silent = min(float(masses.sum()), 1.0)
        first.append(survival * (1 - silent))
        masses, survival = masses / silent, survival * silent
    return first
