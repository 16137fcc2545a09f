"""How functions are compiled.

Each `kernel` and `EntryPoint` is compiled once, from its annotations, to a C function, and cached
on its own. Its callers link to it by name. Numba's usual way, a copy of each callee inside each
caller, takes three times as long to compile.
"""

import ctypes
import dis
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba

from hushnet_observer.kernels.cache import cache_directory
from hushnet_observer.kernels.structs import address_of, numba_type
from hushnet_observer.state_space import ModelError

_Code = TypeVar("_Code", bound=Callable[..., Any])
Argument = TypeVar("Argument")

C_FUNCTION = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)

_COMPILING = threading.RLock()
# Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def require_jit() -> None:
    """Kernels index bare pointers, so they cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise ModelError(
            "NUMBA_DISABLE_JIT is set, and hushnet's filter runs only as compiled code; unset it. "
            "To debug a model file, remove its `compiled = True`"
        )


class _Compiled:
    """A function that is compiled on first use, or loaded from the cache."""

    def __init__(self, function: Callable[..., Any], fastmath: tuple[str, ...] = ("contract",)):
        self._function, self._fastmath = function, set(fastmath)
        self._symbol = f"{function.__module__}.{function.__name__}"
        *arguments, result = map(numba_type, get_type_hints(function, include_extras=True).values())
        self._signature = result(*arguments)
        self._numba_type_ = numba.types.ExternalFunction(self._symbol, self._signature)
        self._code: Any = None

    @property
    def address(self) -> int:
        with _COMPILING:
            if self._code is None:
                self._link()
        return int(self._code.address)

    def _link(self) -> None:
        require_jit()
        for operation in dis.get_instructions(self._function):
            if operation.opname != "LOAD_GLOBAL":
                continue
            callee = self._function.__globals__.get(operation.argval)
            if isinstance(callee, _Compiled):
                llvmlite.binding.add_symbol(callee._symbol, callee.address)
        directory = cache_directory()
        compile_cached = numba.cfunc(
            self._signature, cache=directory is not None, fastmath=self._fastmath, **_OPTIONS
        )
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory or "")
        try:
            self._code = compile_cached(self._function)
        finally:
            numba.config.CACHE_DIR = usual


class EntryPoint(_Compiled, Generic[Argument]):
    """A kernel of one `struct`, which Python can call too."""

    def __init__(self, function: Callable[[Argument], None]) -> None:
        super().__init__(function)

    @cached_property
    def call(self) -> Callable[[int], None]:
        """The C function itself, which takes the struct's address."""
        return C_FUNCTION(self.address)

    def __call__(self, argument: Argument) -> None:
        self.call(address_of(argument))


def kernel(function: _Code) -> _Code:
    """A function for compiled code alone."""
    return cast(_Code, _Compiled(function))


def reduction(function: _Code) -> _Code:
    """A kernel whose sums may be reordered, without which they do not vectorise."""
    return cast(_Code, _Compiled(function, ("contract", "reassoc", "nsz")))


def scalar(function: _Code) -> _Code:
    """A function of numbers, inlined so that a loop around it vectorises."""
    return cast(_Code, numba.njit(function, fastmath={"contract"}, **_INLINED))


def exact(function: _Code) -> _Code:
    """A `scalar` that rounds as Python does."""
    return cast(_Code, numba.njit(function, fastmath=False, **_INLINED))
