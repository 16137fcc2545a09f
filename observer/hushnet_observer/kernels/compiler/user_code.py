"""`compiled = True`: the user's f and h through Numba, called with no Python in between."""

import itertools
import sys
import warnings
from dataclasses import dataclass, replace
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher

from hushnet_observer.kernels.calls import OK, Calls
from hushnet_observer.kernels.compiler.numba_types import numba_type
from hushnet_observer.kernels.jit import require_jit
from hushnet_observer.kernels.primitives import pointer_to
from hushnet_observer.state_space import Function, Model, ModelError, PythonFunction


@dataclass(frozen=True)
class _UserFunction:
    name: str
    code: Any
    source: PythonFunction

    @property
    def address(self) -> int:
        return int(self.code.address)


def check_bounds_in(names: dict[str, Any]) -> None:
    """Turn bounds checks on in the functions that a model file gave to Numba itself."""
    modules = (vars(each) for each in names.values() if isinstance(each, ModuleType))
    beside = [each for each in modules if each.get("__name__") not in sys.modules]
    for value in itertools.chain(names.values(), *(each.values() for each in beside)):
        if isinstance(value, Dispatcher) and value.targetoptions.get("boundscheck") is None:
            value.targetoptions["boundscheck"] = True
            vars(value)["_cache"] = NullCache()  # cached machine code has no checks
            value.recompile()


def compile_functions(model: Model, names: dict[str, Any]) -> Model:
    """Compile f and h. Samplers and densities stay in Python, with the helpers that they call."""
    require_jit()
    jitted = dict(names)
    for name, value in names.items():
        if not isinstance(value, FunctionType):
            continue
        if value.__globals__ is names:  # it is the file's own, and may call the file's others
            value = FunctionType(
                value.__code__, jitted, name, value.__defaults__, value.__closure__
            )
        elif name not in ("f", "h"):
            continue
        jitted[name] = numba.njit(value, error_model="numpy", boundscheck=True)

    def convert(function: Function) -> Function:
        if not isinstance(function, PythonFunction) or function.name not in ("f", "h"):
            return function
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
                return _UserFunction(
                    function.name, _wrap(jitted[function.name], function.width), function
                )
        except Exception as error:
            lines = [line for line in str(error).splitlines() if line.strip()]
            reason = next((line for line in lines if not line.startswith("Failed in")), "")
            raise ModelError(
                f"{model.filename}: Numba cannot compile {function.name}: {reason.strip()} "
                "Simplify it, or remove `compiled = True`."
            ) from error

    return replace(model, move=convert(model.move), measure=convert(model.measure))


def _wrap(function: Any, width: int) -> Any:
    def call(calls: Calls) -> None:
        n, target = calls.count, calls.target[0]
        x = numba.farray(pointer_to(calls.source), (n, calls.states))
        try:
            result = function(x, calls.step)
        except Exception:
            return
        if len(result) != n or result.size != n * width:
            return
        columns = result.T.ravel()
        for i in range(n * width):
            target[i] = columns[i]
        calls.status = OK

    return numba.cfunc(numba.void(numba_type(Calls)), error_model="numpy")(call)
