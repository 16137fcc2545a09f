"""Where the kernels' machine code is kept from one process to the next."""

import ast
import hashlib
import importlib.util
import itertools
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from hushnet_observer.kernels.arrays import CHECKS_BOUNDS
from hushnet_observer.kernels.linker import processor

_KERNELS = Path(__file__).parent
_OWN_IMPORT = re.compile(
    rb"^ *((?:from hushnet\S* import \([^)]*\))|(?:from|import) hushnet.*)", re.MULTILINE
)
_CHECKSUM = 32  # bytes at the start of a file, since damaged machine code must never run


def cached_code(symbol: str, source: str, compile_code: Callable[[], bytes]) -> bytes:
    """The object code of a function in the file `source`: from the cache, or else compiled."""
    directory = cache_directory()
    if directory is None:
        return compile_code()
    path = directory / f"{symbol}-{_circumstances(source)}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
            return stored[_CHECKSUM:]
    code, partial = compile_code(), path.with_suffix(f".{os.urandom(8).hex()}")
    with suppress(OSError):  # a full disk only costs the next process its time
        try:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return code


@cache
def _circumstances(source: str) -> str:
    """A digest of the processor, the compiler's version, and a file that may be no kernel's."""
    numba = importlib.util.find_spec("numba")
    files = [Path(numba.origin).with_name("_version.py")] if numba and numba.origin else []
    digest = hashlib.sha256(f"{processor()} {sys.implementation.cache_tag}".encode())
    for file in (*files, Path(source)):
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def sources(folder: Path = _KERNELS) -> dict[Path, bytes]:
    """Every file that the machine code depends on: the kernels, and all that they import."""
    found: dict[Path, bytes] = {}
    waiting = sorted(folder.rglob("*.py"))
    for path in waiting:
        if path not in found:
            found[path] = path.read_bytes()
            for statement in _OWN_IMPORT.findall(found[path]):
                waiting += _files_of(statement)
    return found


@cache
def _files_of(statement: bytes) -> list[Path]:
    """The modules and packages that one import loads. Ruff forbids relative imports."""
    node = ast.parse(statement).body[0]
    files: list[str] = []
    assert isinstance(node, ast.Import | ast.ImportFrom)
    stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
    for package, *parts in ((stem + alias.name).split(".") for alias in node.names):
        spec = importlib.util.find_spec(package)
        root = next(iter(spec.submodule_search_locations or ())) if spec else ""
        for place in itertools.accumulate(parts, os.path.join, initial=root):
            files += filter(os.path.isfile, [f"{place}.py", f"{place}/__init__.py"])
    return [Path(file) for file in dict.fromkeys(files)]


def cache_key(folder: Path = _KERNELS) -> str:
    """A digest of all `sources`, as an edit to any one may change the code of every kernel."""
    digest = hashlib.sha256(b"".join(sources(folder).values())).hexdigest()[:16]
    return f"hushnet-{digest}{'-checked' * CHECKS_BOUNDS}"


@cache
def cache_directory() -> Path | None:
    """The first cache folder that can be written. With none, every process compiles for itself."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = cache_key()
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), _KERNELS / "__pycache__", user):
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
