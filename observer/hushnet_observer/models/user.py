"""A model from the user's own Python file. docs/models.md describes the file."""

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from hushnet_observer.kernels.bound_model import ROLES, BoundModel, user_error
from hushnet_observer.kernels.random import generator
from hushnet_observer.kernels.user_code import check_bounds_in, compile_functions
from hushnet_observer.models import checks
from hushnet_observer.models.shape import jacobians, robust_spread, state_scales
from hushnet_observer.models.siblings import importable_siblings
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.state_space import (
    LABEL_KEYS,
    Array,
    Model,
    ModelError,
    PythonFunction,
    square_root,
)

_TRIAL = 257  # particles in the trial run: more than any dimension, so a transpose shows
_ARGUMENTS = {
    "f": "x, k",
    "h": "x, k",
    "h_jacobian": "x, k",
    "sample_x0": "n, rng",
    "sample_x": "x, k, rng",
    "sample_y": "x, k, rng",
    "log_likelihood": "y, x, k",
    "box_probability": "low, high, x, k",
}
# Each part of a model is Gaussian or general.
_PARTS = {
    "prior": (("x0", "P0"), ("sample_x0",)),
    "transition": (("f", "Q"), ("sample_x",)),
    "measurement noise": (("R",), ("sample_y", "log_likelihood")),
}


class _Parameters(Mapping[str, Any]):
    """The keys of [model] for the file. Those that it reads are noted, to catch misspellings."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self.asked: dict[str, None] = {}

    def __getitem__(self, key: str) -> Any:
        self.asked[key] = None
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def load_model(source: str, filename: str, parameters: Mapping[str, Any]) -> Model:
    """Run `source`, and try each of its functions once."""
    filename = filename or "model.py"
    names = _execute(source, filename, parameters)
    check_bounds_in(names)
    try:
        model = _assemble(names, filename)
    except ModelError as error:
        if str(error).startswith(filename):
            raise
        raise ModelError(f"{filename}: {error}") from None
    with np.errstate(all="ignore"):
        model = _try_out(model)
    return compile_functions(model, names) if names.get("compiled") else model


def _execute(source: str, filename: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    module, tracked = ModuleType("hushnet_user_model"), _Parameters(parameters)
    vars(module).update(parameters=tracked, __file__=filename)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with importable_siblings(filename):
            exec(compile(source.removeprefix("\ufeff"), filename, "exec"), vars(module))
    except SyntaxError as error:
        where = error.filename or filename
        raise ModelError(f"{where}, line {error.lineno}: {error.msg}") from error
    except ModuleNotFoundError as error:
        fault = user_error(filename, "loading the file", error)
        raise ModelError(f"{fault}. Install it, or put it beside the file.") from error
    except (Exception, SystemExit) as error:
        raise user_error(filename, "loading the file", error) from error
    checks.refuse_unknown(parameters, tracked.asked, f"a parameter that {filename} reads")
    return vars(module)


def _require_parts(names: Mapping[str, Any]) -> None:
    if "h" not in names:
        raise ModelError("h(x, k), the measurement without its noise, is missing.")
    for part, (gaussian, general) in _PARTS.items():
        chosen = general if any(name in names for name in general) else gaussian
        if missing := [name for name in chosen if name not in names]:
            raise ModelError(
                f"{' and '.join(missing)} must be defined. The {part} needs either "
                f"{' and '.join(gaussian)}, or {' and '.join(general)}."
            )
    for name, arguments in _ARGUMENTS.items():
        if name in names and not callable(names[name]):
            raise ModelError(f"{name} must be a function, {name}({arguments}).")


def _width(names: Mapping[str, Any], filename: str, name: str, *arguments: object) -> int:
    """How many numbers a function returns for each particle."""
    try:
        with np.errstate(all="ignore"):
            shape = np.shape(names[name](*arguments))
    except Exception as error:
        raise user_error(filename, f"{name}({_ARGUMENTS[name]})", error) from error
    if (
        shape[:1] != (_TRIAL,)
        or len(shape) > 2
        or not 0 < math.prod(shape[1:]) <= checks.MAX_DIMENSION
    ):
        raise ModelError(
            f"{name} returned shape {shape} for {_TRIAL} particles. It must return one row for "
            f"each particle, of at most {checks.MAX_DIMENSION} numbers."
        )
    return math.prod(shape[1:])


def _assemble(names: Mapping[str, Any], filename: str) -> Model:
    _require_parts(names)

    def function(name: str, width: int) -> PythonFunction:
        return PythonFunction(name, names[name], width, _ARGUMENTS[name])

    def optional(name: str, width: int) -> PythonFunction | None:
        return function(name, width) if name in names else None

    if "sample_x0" in names:
        d = _width(names, filename, "sample_x0", _TRIAL, generator(0))
        x0, P0 = np.zeros(d), np.zeros((d, d))
    else:
        shapes = [
            checks.numbers(key, names[key]).shape for key in ("x0", "P0", "Q") if key in names
        ]
        d = next((max(shape) for shape in shapes if shape), 1)
        x0, P0 = checks.vector("x0", names["x0"], d), checks.covariance("P0", names["P0"], d)
    draws_moves = "sample_x" in names
    model = Model(
        name=filename,
        filename=filename,
        move=function("sample_x" if draws_moves else "f", d),
        measure=function("h", 1),
        noise_root=square_root(checks.covariance("Q", 0.0 if draws_moves else names["Q"], d)),
        R=np.eye(1),
        x0=x0,
        prior_root=square_root(P0),
        wrap=(0.0,),
        draws_moves=draws_moves,
        sample_x0=optional("sample_x0", d),
        labels={key: names[key] for key in LABEL_KEYS if key in names},
    )
    m = _width(names, filename, "h", draw_prior(model, _TRIAL, generator(0)), 0)
    periods = checks.vector("wrap", names.get("wrap", 0.0), m)
    if (periods < 0).any():
        raise ModelError("wrap must give each channel's period, or 0 if it is not an angle.")
    return replace(
        model,
        measure=function("h", m),
        R=checks.covariance("R", 1.0 if "sample_y" in names else names["R"], m, definite=True),
        jacobian=_flattened(optional("h_jacobian", m * d)),
        wrap=tuple(periods.tolist()),
        sample_y=optional("sample_y", m),
        log_likelihood=optional("log_likelihood", 1),
        box_probability=optional("box_probability", 1) if "sample_y" in names else None,
    )


def _flattened(spec: PythonFunction | None) -> PythonFunction | None:
    """A function that returns a matrix for each particle, as one that returns a row."""
    if spec is None:
        return None
    function: Any = spec.function

    def rows(x: Array, step: int) -> object:
        result = function(x, step)
        return result.reshape(len(result), -1) if np.ndim(result) == 3 else result

    return spec._replace(function=rows)


def _try_out(model: Model) -> Model:
    """Call every function, and measure the scale of general measurement noise."""
    bound, x = BoundModel(model, _TRIAL), draw_prior(model, _TRIAL, generator(0))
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
    alone = BoundModel(model, 1)  # as the simulator and the score call them
    for role in ("move", "measure"):
        alone.evaluate(role, x[:1], 0)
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
