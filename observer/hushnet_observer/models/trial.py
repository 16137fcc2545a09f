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
_STEPS = 3
_SOLVER_SHARE = 0.03  # of a result's spread: the most that is put down to a solver's tolerance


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
    warnings = _check_consistency(model, x, bound.calls.given)
    if model.jacobian:
        _check_jacobian(bound, x)
    return replace(model, warnings=warnings)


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


def _check_consistency(model: Model, x: Array, given: Array) -> tuple[str, ...]:
    """Two calls must agree, and so must a row on its own and in a batch. Returns the warnings.

    Several steps are tried: a prior that is one point, or a factor of sin(k), would hide a fault.
    """
    batch, alone = (BoundModel(model, count, allows_nan=True) for count in (TRIAL, 1))
    for each in (batch, alone):
        each.set_given(*given)
    if model.sample_x0:
        twice = (draw_prior(model, TRIAL, generator(0)) for _ in range(2))
        _check_repeatable(model, model.sample_x0, *twice)
    alone.evaluate("measure", x[:1], 0)  # the simulator calls these two on a single state
    alone.evaluate("move", x[:1], 0)
    warnings: dict[str, None] = {}
    for step in range(_STEPS):
        for role in ROLES:
            if getattr(model, role) and (text := _check_function(batch, alone, role, x, step)):
                warnings[text] = None
        white = generator(0, step).standard_normal((TRIAL, model.noise_root.shape[1]))
        try:
            x = batch.evaluate("move", x, step, seed=step) + white @ model.noise_root.T
        except ModelError:
            break
    return tuple(warnings)


def _check_function(
    batch: BoundModel, alone: BoundModel, role: str, x: Array, step: int
) -> str | None:
    model, function = batch.model, getattr(batch.model, role)
    try:
        together, again = (batch.evaluate(role, x, step) for _ in range(2))
    except ModelError:
        return None  # a run may never meet these states, and reports the fault if it does
    _check_repeatable(model, function, together, again)
    if "rng" in function.arguments:
        return None
    try:
        apart = np.vstack([alone.evaluate(role, row[None], step) for row in x[:_ROWS]])
        # One row may differ, since rounding can put it on the other side of a jump.
        if _rows_that_differ(together[:_ROWS], apart) <= 1:
            return None
        copies = np.vstack([batch.evaluate(role, row[None], step)[0] for row in x[:_ROWS]])
    except ModelError:
        return None
    if role == "log_likelihood" and not np.ptp(apart) and np.ptp(together):
        return None  # it takes off a constant, such as the largest of its results
    who, remedy = f"{model.filename}: {function.name}", "a norm, sum or mean needs axis=1"
    # A solver that picks one step size or stopping point for all rows differs by its tolerance.
    # Unlike a norm or a sum, it treats many copies of a row as it treats one.
    slight = _rows_that_differ(together[:_ROWS], apart, _SOLVER_SHARE) <= 1
    if slight and _rows_that_differ(copies, apart) <= 1:
        return (
            f"{who} gives a state a slightly different result on its own than among others; "
            f"tighten the tolerance of any solver in it, and check whether {remedy}"
        )
    raise ModelError(
        f"{who} gives a state another result on its own than among others. "
        f"Treat each row of x by itself: {remedy}."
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
