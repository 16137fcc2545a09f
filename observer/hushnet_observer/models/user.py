"""A model from the user's own Python. docs/models.md describes it."""

import inspect
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hushnet_observer.kernels.bound_model import user_error
from hushnet_observer.kernels.random import generator
from hushnet_observer.models import checks
from hushnet_observer.models.trajectories import draw_prior
from hushnet_observer.models.trial import TRIAL, try_out
from hushnet_observer.state_space import (
    LABEL_KEYS,
    Array,
    Model,
    ModelError,
    PythonFunction,
    square_root,
)
from hushnet_observer.user_files import run_file

_ARGUMENTS = {
    "f": "x, k",
    "h": "x, k",
    "h_jacobian": "x, k",
    "sample_x0": "n, rng",
    "sample_x": "x, k, rng",
    "log_transition": "x_next, x, k",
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
_NAMES = (*_ARGUMENTS, "x0", "P0", "Q", "R", "wrap", "compiled", *LABEL_KEYS)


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
    """Run `source`, and try each of its functions."""
    filename, tracked = filename or "model.py", _Parameters(parameters)
    names = run_file(source, filename, "hushnet_user_model", parameters=tracked)
    checks.refuse_unknown(parameters, tracked.asked, f"a parameter that {filename} reads")
    if "numba" in sys.modules:  # a file that has no use for it need not wait for its import
        from hushnet_observer.kernels.compiler.user_code import check_bounds_in

        check_bounds_in(names)
    return _model_of(names, filename)


def adopt_model(given: object, name: str, parameters: Mapping[str, Any]) -> Model:
    """`given` holds what a file would define, by key or by attribute.

    It may also be a function or a class that takes the parameters and returns such a thing.
    """
    makes = callable(given) and (isinstance(given, type) or not hasattr(given, "h"))
    keys = inspect.signature(given).parameters if makes and callable(given) else {}
    if not any(key.kind is key.VAR_KEYWORD for key in keys.values()):
        checks.refuse_unknown(parameters, keys, f"a parameter of {name}")
    if makes and callable(given):
        try:
            given = given(**parameters)
        except Exception as error:
            raise user_error(name, "making the model", error) from error
    if not isinstance(given, Mapping):
        return _model_of({key: getattr(given, key) for key in _NAMES if hasattr(given, key)}, name)
    checks.refuse_unknown(map(str, given), _NAMES, "a part of a model")
    return _model_of(dict(given), name)


def _model_of(names: dict[str, Any], filename: str) -> Model:
    try:
        model = _assemble(names, filename)
    except ModelError as error:
        if str(error).startswith(filename):
            raise
        raise ModelError(f"{filename}: {error}") from None
    with np.errstate(all="ignore"):
        model = try_out(model)
    if not names.get("compiled"):
        return model
    from hushnet_observer.kernels.compiler.user_code import compile_functions

    return compile_functions(model, names)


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
    columns = "channels" if name == "h" else "states"
    if (
        shape[:1] != (TRIAL,)
        or len(shape) > 2
        or not 0 < math.prod(shape[1:]) <= checks.MAX_DIMENSION
    ):
        raise ModelError(
            f"{name} returned shape {shape} for {TRIAL} particles. It must return ({TRIAL}, "
            f"{columns}): one row for each particle, of at most {checks.MAX_DIMENSION} numbers."
        )
    return math.prod(shape[1:])


def _assemble(names: Mapping[str, Any], filename: str) -> Model:
    _require_parts(names)

    def function(name: str, width: int) -> PythonFunction:
        return PythonFunction(name, names[name], width, _ARGUMENTS[name])

    def optional(name: str, width: int) -> PythonFunction | None:
        return function(name, width) if name in names else None

    if "sample_x0" in names:
        d = _width(names, filename, "sample_x0", TRIAL, generator(0))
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
    m = _width(names, filename, "h", draw_prior(model, TRIAL, generator(0)), 0)
    return replace(
        model,
        measure=function("h", m),
        R=checks.covariance("R", 1.0 if "sample_y" in names else names["R"], m, definite=True),
        jacobian=_flattened(optional("h_jacobian", m * d)),
        wrap=checks.periods(names.get("wrap", 0.0), m),
        log_transition=optional("log_transition", 1),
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
