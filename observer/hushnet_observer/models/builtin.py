"""The built-in models. Each builder's keyword arguments are its keys under [model]."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hushnet_observer.kernels.builtin_models import (
    linear_measure,
    linear_move,
    range_and_bearing,
    ranges_from_stations,
    ungm_and_state,
    ungm_measure,
    ungm_move,
)
from hushnet_observer.models import checks
from hushnet_observer.state_space import Array, Linear, Model, ModelError, square_root


def ungm(q: object = 1.0, r: object = 0.1) -> Model:
    """The paper's benchmark, the univariate nonlinear growth model."""
    return Model(
        name="ungm",
        move=ungm_move,
        measure=ungm_measure,
        noise_root=square_root(checks.covariance("q", q, 1)),
        R=checks.covariance("r", r, 1, definite=True),
        x0=np.zeros(1),
        prior_root=np.ones((1, 1)),
        wrap=(0.0,),
        labels={"channel_names": ["Sample y"], "state_names": ["State x"]},
    )


def ungm_pair(q: object = 1.0, r: object = 0.1, r_linear: object = 4.0) -> Model:
    """`ungm` with a second channel, which measures the state itself and so tells its sign."""
    return replace(
        ungm(q),
        name="ungm-pair",
        measure=ungm_and_state,
        R=_independent(r=r, r_linear=r_linear),
        wrap=(0.0, 0.0),
        labels={"channel_names": ["Square", "Linear"], "state_names": ["State x"]},
    )


def _independent(**variances: object) -> Array:
    each = (checks.covariance(*pair, 1, definite=True).item() for pair in variances.items())
    return np.diag(list(each))


def linear(
    A: object = 1.0,
    C: object = 1.0,
    Q: object = 1.0,
    R: object = 1.0,
    x0: object = 0.0,
    P0: object = 1.0,
    b: object = 0.0,
    d: object = 0.0,
    start: object = "prior",
    wrap: object = 0.0,
    x0_time: object = None,
) -> Model:
    """x ← A·x + b + N(0, Q) and y = C·x + d + N(0, R)."""
    checks.refuse_unknown([str(start)], ("prior", "first-sample"), "a value of start")
    sizes = [checks.numbers(*pair).shape for pair in (("A", A), ("Q", Q), ("x0", x0), ("P0", P0))]
    output = checks.numbers("C", C)
    states = next((shape[0] for shape in (*sizes, output.shape[-1:]) if shape), 1)
    output = np.eye(states) * output if output.ndim == 0 else np.atleast_2d(output)
    if output.shape[1:] != (states,):
        raise ModelError(
            f"C must have {states} columns, one for each state, but has shape {output.shape}."
        )
    channels = len(output)
    system = Linear(
        checks.square("A", A, states),
        checks.vector("b", b, states),
        output,
        checks.vector("d", d, channels),
    )
    noise = checks.covariance("Q", Q, states)
    return Model(
        name="linear",
        move=linear_move,
        measure=linear_measure,
        noise_root=square_root(noise),
        R=_with_some_noise(checks.covariance("R", R, channels), system, noise),
        x0=checks.vector("x0", x0, states),
        prior_root=square_root(checks.covariance("P0", P0, states)),
        wrap=checks.periods(wrap, channels),
        x0_time=checks.time_of_day("x0_time", x0_time),
        linear=system,
        starts_at_first_sample=start == "first-sample",
        constants=np.block([[system.A, system.b[:, None]], [system.C, system.d[:, None]]]),
    )


def _with_some_noise(R: Array, system: Linear, Q: Array) -> Array:
    """R with a trace of noise added if it is singular, as a fitted R = 0 has no density."""
    reach = np.diag(R + system.C @ (Q + system.A @ Q @ system.A.T) @ system.C.T)
    floor = 1e-12 * np.where(reach > 0, reach, 1.0)
    if np.linalg.eigvalsh(R / np.sqrt(floor) / np.sqrt(floor)[:, None])[0] >= 1:
        return R
    return R + np.diag(floor + 1e-7 * np.diag(R))


def local_level(q: object = 1.0, r: object = 1.0) -> Model:
    """A random walk seen through noise. It starts from the first sample that is present."""
    Q, R = checks.covariance("q", q, 1), checks.covariance("r", r, 1)
    return replace(
        linear(Q=Q, R=R, P0=Q + R, start="first-sample"),
        name="local-level",
        labels={"channel_names": ["Signal"], "state_names": ["Level"]},
    )


def range_bearing(
    q: object = 0.01,
    r_range: object = 0.25,
    r_bearing: object = 1e-3,
    pull: object = 0.002,
    drag: object = 0.005,
    x0: object = (30.0, 0.0, 0.0, 1.3),
    P0: object = (1.0, 1.0, 0.04, 0.04),
) -> Model:
    """A target in the plane (east, north and their velocities), seen from the origin.

    Its acceleration is white noise of intensity q, less pull·position and drag·velocity, which
    keep it circling the origin. With both at 0 it is the constant-velocity model.
    """
    spring, keep = checks.number("pull", pull), 1.0 - checks.number("drag", drag)
    axis = np.array([[1.0 - spring, keep], [-spring, keep]])
    axis_noise = checks.covariance("q", q, 1) * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    motion = linear(A=np.kron(axis, np.eye(2)), Q=np.kron(axis_noise, np.eye(2)), x0=x0, P0=P0)
    return replace(
        motion,
        name="range-bearing",
        measure=range_and_bearing,
        R=_independent(r_range=r_range, r_bearing=r_bearing),
        wrap=(0.0, math.tau),
        linear=None,
        labels={
            "channel_names": ["Range", "Bearing"],
            "channel_units": ["m", "rad"],
            "state_names": ["East", "North", "Velocity east", "Velocity north"],
            "state_units": ["m", "m", "m/step", "m/step"],
        },
    )


def ranges(
    stations: object = ((0.0, 60.0), (-52.0, -30.0), (52.0, -30.0)),
    q: object = 0.01,
    r: object = 0.25,
    pull: object = 0.002,
    drag: object = 0.005,
    x0: object = (30.0, 0.0, 0.0, 1.3),
    P0: object = (1.0, 1.0, 0.04, 0.04),
) -> Model:
    """The target of `range_bearing`, with a channel for its distance from each station."""
    places = checks.numbers("stations", stations)
    if places.ndim != 2 or places.shape[1] != 2 or not len(places):
        raise ModelError("stations must be a list of places, each as [east, north].")
    target, count = range_bearing(q, pull=pull, drag=drag, x0=x0, P0=P0), len(places)
    return replace(
        target,
        name="ranges",
        measure=ranges_from_stations,
        R=checks.covariance("r", r, count, definite=True),
        wrap=(0.0,) * count,
        constants=np.vstack([target.constants[:4], np.pad(places, ((0, 0), (0, 3)))]),
        stations=tuple(map(tuple, places.tolist())),
        labels={
            **target.labels,
            "channel_names": [f"Range {i}" for i in range(count)],
            "channel_units": ["m"] * count,
        },
    )


MODELS: Mapping[str, Callable[..., Model]] = {
    "ungm": ungm,
    "linear": linear,
    "local-level": local_level,
    "range-bearing": range_bearing,
    "ungm-pair": ungm_pair,
    "ranges": ranges,
}


def build_model(name: str, parameters: Mapping[str, Any]) -> Model:
    checks.refuse_unknown([name], MODELS, "a built-in model")
    builder = MODELS[name]
    keys = inspect.signature(builder).parameters
    checks.refuse_unknown(parameters, keys, f"a parameter of the model {name}")
    return builder(**parameters)
