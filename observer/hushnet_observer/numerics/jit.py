"""How functions are compiled, and where the machine code is kept.

Each `kernel` and `Entry` is compiled once, from its annotations, to a C function, and cached on
its own. Its callers link to it by name. Numba's usual way, a copy of each callee inside each
caller, takes three times as long to compile.
"""

import ctypes
import dis
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar, cast, get_type_hints

import llvmlite.binding
import numba

from hushnet_observer.numerics.memory import address_of, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])
Argument = TypeVar("Argument")

C_FUNCTION = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)

_PACKAGE = Path(__file__).parent.parent
_COMPILING = threading.RLock()
# Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


class _Compiled:
    """Compiled on first use, or loaded from the cache."""

    def __init__(self, function: Callable[..., Any], fastmath: tuple[str, ...] = ("contract",)):
        self._function, self._fastmath = function, set(fastmath) or False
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


class Entry(_Compiled, Generic[Argument]):
    """A kernel of one `struct`, which Python can call too."""

    def __init__(self, function: Callable[[Argument], None]) -> None:
        super().__init__(function)

    @cached_property
    def call(self) -> Callable[[int], None]:
        """Takes the struct's address."""
        return C_FUNCTION(self.address)

    def __call__(self, argument: Argument) -> None:
        self.call(address_of(argument))


def kernel(function: Function) -> Function:
    """A function for compiled code alone."""
    return cast(Function, _Compiled(function))


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, without which they do not vectorise."""
    return cast(Function, _Compiled(function, ("contract", "reassoc", "nsz")))


def exact(function: Function) -> Function:
    """A kernel that rounds as Python does."""
    return cast(Function, _Compiled(function, ()))


def scalar(function: Function) -> Function:
    """A function of numbers, inlined so that a loop around it vectorises."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, fastmath={"contract"}, **options, **_OPTIONS))


def source_digest(package: Path = _PACKAGE) -> str:
    """Numba notices an edit to a cached function's own file, but not to its callees' files."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "numerics" or b"hushnet_observer.numerics" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def cache_directory() -> Path | None:
    """The first place that can be written. With none, every process compiles for itself."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"hushnet-{source_digest()}"
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", user):
        if not parent or not Path(parent).is_absolute():
            continue
        directory = Path(parent, name)
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(directory, os.W_OK):
            return directory
    return None
