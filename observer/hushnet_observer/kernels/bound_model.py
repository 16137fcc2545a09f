"""A model's functions at addresses that compiled code can call. Errors wait for `check`."""

import ctypes
import math
import traceback
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hushnet_observer.kernels.arrays import filled, zeros
from hushnet_observer.kernels.calls import NOT_A_NUMBER, OK, UNFINISHED, Calls
from hushnet_observer.kernels.jit import C_FUNCTION
from hushnet_observer.kernels.on_demand import provide
from hushnet_observer.kernels.random import generator
from hushnet_observer.kernels.structs import address_of
from hushnet_observer.state_space import Array, Function, Model, ModelError, PythonFunction

ROLES = ("move", "measure", "jacobian", "sample_y", "log_likelihood", "box_probability")


class BoundModel:
    """A model, ready to be called on `count` particles at a time."""

    def __init__(self, model: Model, count: int, *, allows_nan: bool = False) -> None:
        """`allows_nan` is for a search that may step outside a function's domain."""
        self.model, self.count, self._allows_nan = model, count, allows_nan
        self.calls = calls = Calls()
        calls.count, calls.states, calls.channels = count, model.states, model.channels
        calls.given, calls.constants = zeros(2, model.channels), filled(model.constants)
        calls.checked = bool(model.filename)
        self._error: BaseException | None = None
        self._callbacks: list[object] = []
        calls.provide = self.callback(lambda: provide(calls.wanted))
        self._names: dict[int, str] = {}
        self._sources: dict[int, PythonFunction | None] = {}  # of the functions that were compiled
        d, m = model.states, model.channels
        self._widths = {"move": d, "measure": m, "sample_y": m}
        if model.jacobian:
            self._widths["jacobian"] = m * d
        self._source = zeros(model.states, count)
        self._target = zeros(max(self._widths.values()), count)
        for role in ROLES:
            if function := getattr(model, role):
                setattr(calls, role, self._bind(function))

    def set_given(self, low: Array, high: Array) -> None:
        """The box for `box_probability`. `low` is also the sample for `log_likelihood`."""
        self.calls.given[:] = low, high

    def callback(self, action: Callable[[], None]) -> int:
        """The address of a C function that runs `action` and keeps its exception for `check`."""
        calls = self.calls

        def guarded(_: int) -> None:
            try:
                action()
                calls.status = OK
            except BaseException as error:  # nothing may unwind through compiled code
                self._error, calls.status = error, UNFINISHED

        pointer = C_FUNCTION(guarded)
        self._callbacks.append(pointer)
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0

    def check(self) -> None:
        """Raise what went wrong in the calls since the last check."""
        status, error = self.calls.status, self._error
        if status == OK:
            return
        self.calls.status, self._error = OK, None
        if error is not None:
            raise error
        name = self._names.get(self.calls.latest)
        where = f"{self.model.filename}: {name}"
        if status == NOT_A_NUMBER:
            raise ModelError(f"{where} returned NaN at step {self.calls.latest_step}.")
        if source := self._sources.get(self.calls.latest):
            # Compiled code keeps no error, so the Python that it came from is asked for one.
            self.calls.step = self.calls.latest_step
            self._adapt(source)()
            raise ModelError(
                f"{where} failed at step {self.calls.latest_step}, as an index out of bounds does. "
                "Remove `compiled = True` to see why."
            )
        raise KeyboardInterrupt  # Ctrl-C came just before a callback's `try`

    def evaluate(self, role: str, x: Array, step: int, seed: int = 0) -> Array:
        """Call a function from Python, on states of shape (count, d)."""
        calls = self.calls
        self._source[:] = x.T
        calls.source, calls.target, calls.step, calls.seed = self._source, self._target, step, seed
        calls.latest, calls.latest_step = getattr(calls, role), step
        calls.status = UNFINISHED if calls.checked else OK
        C_FUNCTION(calls.latest)(address_of(calls))
        result = self._target[: self._widths.get(role, 1)].T.copy()
        if calls.checked and calls.status == OK and not self._allows_nan and np.isnan(result).any():
            calls.status = NOT_A_NUMBER
        self.check()
        return result

    def _bind(self, function: Function) -> int:
        if isinstance(function, PythonFunction):
            address = self.callback(self._adapt(function))
        else:
            address = function.address
            self._sources[address] = getattr(function, "source", None)
        self._names[address] = getattr(function, "name", "")
        return address

    def _adapt(self, spec: PythonFunction) -> Callable[[], None]:
        calls: Any = self.calls
        function = cast(Callable[..., Any], spec.function)
        count, filename = calls.count, self.model.filename
        sources, targets = _Views(calls.states, count, False), _Views(spec.width, count, True)
        shape, given = (count, spec.width), calls.given
        forms: dict[str, Callable[..., Any]] = {
            "x, k": function,
            "x, k, rng": lambda x, k: function(x, k, generator(calls.seed)),
            "y, x, k": lambda x, k: function(given[0].copy(), x, k),
            "low, high, x, k": lambda x, k: function(given[0].copy(), given[1].copy(), x, k),
        }
        call = forms[spec.arguments]

        def run() -> None:
            try:
                result = call(sources[calls.source_address], calls.step)
            except (Exception, SystemExit) as error:
                action = f"{spec.name}({spec.arguments}) at step {calls.step}"
                raise user_error(filename, action, error) from error
            if type(result) is not np.ndarray or result.shape != shape or result.dtype != _DOUBLE:
                result = as_columns(result, shape, f"{filename}: {spec.name}")
            targets[calls.target_address][...] = result

        return run


_DOUBLE = np.dtype(np.float64)


class _Views(dict[int, Array]):
    """The array of shape (count, width) at each address that compiled code has passed."""

    def __init__(self, width: int, count: int, writeable: bool) -> None:
        self._shape, self._writeable = (width, count), writeable

    def __missing__(self, address: int) -> Array:
        memory = (ctypes.c_double * math.prod(self._shape)).from_address(address)
        view = self[address] = np.ctypeslib.as_array(memory).reshape(self._shape).T
        view.flags.writeable = self._writeable
        return view


def as_columns(result: object, shape: tuple[int, int], who: str) -> Array:
    """A function's result as an array of `shape`. A single column or row may be flat."""
    if not isinstance(result, np.ndarray) or result.dtype.kind not in "fiub":
        kind = result.dtype if isinstance(result, np.ndarray) else type(result).__name__
        raise ModelError(f"{who} returned {kind}, not a real NumPy array of shape {shape}.")
    squeezed = tuple(size for size in shape if size != 1)
    if result.shape not in (shape, squeezed) and not (shape[1] == 1 and result.shape == shape[:1]):
        raise ModelError(
            f"{who} returned shape {result.shape} for {shape[0]} particles. "
            f"It must return {shape}: one row for each particle."
        )
    return result.reshape(shape)


def user_error(filename: str, action: str, error: BaseException) -> ModelError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    where = f"{filename}, line {lines[-1]}" if lines else filename
    return ModelError(f"{where}: {action} raised {type(error).__name__}: {error}")
