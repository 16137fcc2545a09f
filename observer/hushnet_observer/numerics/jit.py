"""How functions are compiled, and where the machine code is kept.

A `kernel` is called by other compiled code only. An `Entry` is a C function of one `struct`, which
Python and compiled code both call by address, so both run the very same instructions.
"""

import ctypes
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar, cast, get_type_hints

import numba

from hushnet_observer.numerics.memory import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])
Argument = TypeVar("Argument")

C_FUNCTION = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)

_PACKAGE = Path(__file__).parent.parent
_COMPILING = threading.RLock()
# Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def _compiler(*fastmath: str, inline: bool = False) -> Callable[[Function], Function]:
    decorator = numba.njit(
        fastmath=set(fastmath) or False,
        forceinline=inline,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **_OPTIONS,
    )
    return cast(Callable[[Function], Function], decorator)


def kernel(function: Function) -> Function:
    return _compiler("contract")(function)


def scalar(function: Function) -> Function:
    """A function of numbers, inlined so that a loop around it vectorises."""
    return _compiler("contract", inline=True)(function)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, without which they do not vectorise."""
    return _compiler("contract", "reassoc", "nsz")(function)


def exact(function: Function) -> Function:
    """A kernel that rounds as Python does."""
    return _compiler()(function)


class Entry(Generic[Argument]):
    """Compiled on first use, or loaded from the cache."""

    def __init__(self, function: Callable[[Argument], None]) -> None:
        self._function = function

    @cached_property
    def address(self) -> int:
        layout = next(iter(get_type_hints(self._function).values()))
        directory = cache_directory()
        with _COMPILING:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory or "")
            try:
                self._code = numba.cfunc(
                    numba.void(numba_type(layout)), cache=directory is not None, **_OPTIONS
                )(self._function)
            finally:
                numba.config.CACHE_DIR = usual
        return int(self._code.address)

    @cached_property
    def call(self) -> Callable[[int], None]:
        """Takes the struct's address."""
        return C_FUNCTION(self.address)

    def __call__(self, argument: Argument) -> None:
        self.call(ctypes.addressof(cast(Any, argument)))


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
