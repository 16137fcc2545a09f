"""How functions are compiled.

Each `kernel` and `EntryPoint` is compiled once, from its annotations, to a C function, and cached
on its own. Its callers link to it by name. Numba's usual way, a copy of each callee inside each
caller, takes three times as long to compile. A process that finds all that it needs in the cache
never imports Numba.
"""

import ctypes
import dis
import os
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

from hushnet_observer.kernels.cache import cached_code
from hushnet_observer.kernels.linker import define, link
from hushnet_observer.kernels.structs import address_of
from hushnet_observer.state_space import ModelError

_Code = TypeVar("_Code", bound=Callable[..., Any])
Argument = TypeVar("Argument")

C_FUNCTION = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)

_COMPILING = threading.RLock()
_CONTRACT = ("contract",)  # a multiplication and an addition may be fused


def require_jit() -> None:
    """Kernels index bare pointers, so they cannot run as plain Python."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise ModelError(
            "NUMBA_DISABLE_JIT is set, and hushnet's filter runs only as compiled code; unset it. "
            "To debug a model file, remove its `compiled = True`"
        )


class _Inlined:
    """A function that is compiled as a part of each of its callers."""

    def __init__(self, function: Callable[..., Any], fastmath: tuple[str, ...]) -> None:
        self._function, self._fastmath = function, fastmath

    @property
    def _numba_type_(self) -> Any:
        from hushnet_observer.kernels.compiler.pipeline import inlined_type

        return inlined_type(self._function, self._fastmath)


class Compiled:
    """A function that is compiled on first use, or loaded from the cache."""

    def __init__(
        self,
        function: Callable[..., Any],
        fastmath: tuple[str, ...] = _CONTRACT,
        unrolls: bool = False,
    ):
        self._function, self._fastmath, self._unrolls = function, fastmath, unrolls
        self._symbol = f"{function.__module__}.{function.__name__}"
        self._address = 0

    @property
    def _numba_type_(self) -> Any:
        from hushnet_observer.kernels.compiler.pipeline import linked_type

        return linked_type(self._function, self._symbol)

    @property
    def address(self) -> int:
        with _COMPILING:
            self._address = self._address or self._link()
        return self._address

    def prepare_for_callers(self) -> None:
        """Define the symbols by which other kernels reach this one."""
        define(self._symbol, self.address)

    def _link(self) -> int:
        require_jit()
        for operation in dis.get_instructions(self._function):
            if operation.opname != "LOAD_GLOBAL":
                continue
            callee = self._function.__globals__.get(operation.argval)
            if isinstance(callee, Compiled):
                callee.prepare_for_callers()
        code = cached_code(self._symbol, self._function.__code__.co_filename, self._compile)
        return link(code, self._symbol)

    def _compile(self) -> bytes:
        from hushnet_observer.kernels.compiler.pipeline import object_code

        return object_code(self._function, self._symbol, self._fastmath, self._unrolls)


class EntryPoint(Compiled, Generic[Argument]):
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
    return cast(_Code, Compiled(function))


def unrolled(function: _Code) -> _Code:
    """A kernel whose loops cannot vectorise. Unrolling the others only slows the compiler."""
    return cast(_Code, Compiled(function, unrolls=True))


def reduction(function: _Code) -> _Code:
    """A kernel whose sums may be reordered, without which they do not vectorise."""
    return cast(_Code, Compiled(function, (*_CONTRACT, "reassoc", "nsz"), unrolls=True))


def scalar(function: _Code) -> _Code:
    """A function of numbers, inlined so that a loop around it vectorises."""
    return cast(_Code, _Inlined(function, _CONTRACT))


def exact(function: _Code) -> _Code:
    """A `scalar` that rounds as Python does."""
    return cast(_Code, _Inlined(function, ()))
