"""Trying a user's model out, so that a mistake in it shows before it spoils a run."""

from dataclasses import replace

import numpy as np

from hushnet_observer.kernels.bound_model import ROLES, BoundModel
from hushnet_observer.kernels.random import generator
from hushnet_observer.models.shape import jacobians, robust_spread, state_scales
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import Array, Model, ModelError, PythonFunction

TRIAL = 257  # particles: more than any dimension, so that a transpose shows
_ROWS = 16  # that are also tried one by one


def try_out(model: Model) -> Model:
    """Call every function, and measure the scale of general measurement noise."""
    bound, x = BoundModel(model, TRIAL), draw_prior(model, TRIAL, generator(0))
    if model.sample_y:
        samples = bound.evaluate("sample_y", x, 0)
        spread = robust_spread(samples - bound.evaluate("measure", x, 0))
        model = replace(model, R=np.diag(np.where(spread > 0, spread, 1.0) ** 2))
        bound.set_given(samples[0], samples[0] + np.sqrt(np.diag(model.R)))
    for role in ROLES:
        if function := getattr(model, role):
            result, who = bound.evaluate(role, x, 0), f"{model.filename}: {function.name}"
            if role != "log_likelihood" and np.isinf(result).any():
                raise ModelError(f"{who} returned an infinity for states drawn from the prior.")
            if role == "box_probability" and (abs(result - 0.5) > 0.5 + 1e-9).any():
                raise ModelError(f"{who} must return probabilities, from 0 to 1.")
    # The prior may be a single point, which would hide a function that mixes its rows.
    moved = bound.evaluate("move", x, 0)
    moved += generator(0).standard_normal((TRIAL, model.noise_root.shape[1])) @ model.noise_root.T
    _check_consistency(model, x if np.ptp(x, axis=0).all() else moved, bound.calls.given)
    if model.jacobian:
        _check_jacobian(bound, x)
    return model


def _check_jacobian(bound: BoundModel, x: Array) -> None:
    """Compare h_jacobian with finite differences. A few particles may differ, as at a kink."""
    model = bound.model
    found = jacobians(bound, "measure", x, 0, state_scales(model))
    given = bound.evaluate("jacobian", x, 0).reshape(found.shape)
    agrees = np.isclose(given, found, rtol=1e-2, atol=1e-4 * abs(found).max()).mean(axis=0)
    if agrees.min() < 0.5:
        channel, state = np.unravel_index(agrees.argmin(), agrees.shape)
        raise ModelError(
            f"{model.filename}: h_jacobian[:, {channel}, {state}] is not the slope of h's channel "
            f"{channel} in state {state}. Correct it, or remove it: it is optional."
        )


def _check_consistency(model: Model, x: Array, given: Array) -> None:
    """Two calls must agree, and so must a row on its own and in a batch."""
    batch, alone = (BoundModel(model, count, allows_nan=True) for count in (TRIAL, 1))
    for each in (batch, alone):
        each.set_given(*given)
    if model.sample_x0:
        twice = (draw_prior(model, TRIAL, generator(0)) for _ in range(2))
        _check_repeatable(model, model.sample_x0, *twice)
    for role in ROLES:
        if not (function := getattr(model, role)):
            continue
        together = batch.evaluate(role, x, 0)
        _check_repeatable(model, function, together, batch.evaluate(role, x, 0))
        try:
            apart = np.vstack([alone.evaluate(role, row[None], 0) for row in x[:_ROWS]])
        except ModelError:
            if role in ("move", "measure"):  # the simulator calls these on a single state
                raise
            continue
        # One row may differ, since rounding can put it on the other side of a jump.
        if "rng" not in function.arguments and _rows_that_differ(together[:_ROWS], apart) > 1:
            raise ModelError(
                f"{model.filename}: {function.name} gives a state another result on its own than "
                "among others. Treat each row of x by itself: a norm, sum or mean needs axis=1."
            )


def _check_repeatable(model: Model, function: PythonFunction, first: Array, second: Array) -> None:
    if not _rows_that_differ(first, second, 1e-12):
        return
    remedy = "Draw only from its argument rng."
    if "rng" not in function.arguments:
        remedy = "Leave noise to Q and R, or draw it from rng in sample_x or sample_y."
    raise ModelError(
        f"{model.filename}: {function.name} gives two results for the same arguments, "
        f"so no seed could repeat a run. {remedy}"
    )


def _rows_that_differ(first: Array, second: Array, share: float = 1e-4) -> int:
    """By more than this share of a column's spread, and by more than rounding."""
    finite = np.where(np.isfinite(first), first, 0.0)
    slack = share * (finite.std(axis=0) + 1e-2 * abs(finite))
    agrees = np.isclose(first, second, rtol=1e-14, atol=slack, equal_nan=True)
    return int((~agrees).any(axis=1).sum())
