"""Where the kernels' machine code is kept from one process to the next."""

import ast
import hashlib
import importlib.util
import itertools
import os
import re
from functools import cache
from pathlib import Path

from hushnet_observer.kernels.arrays import CHECKS_BOUNDS

_KERNELS = Path(__file__).parent
_OWN_IMPORT = re.compile(
    rb"^ *((?:from hushnet\S* import \([^)]*\))|(?:from|import) hushnet.*)", re.MULTILINE
)


def sources(folder: Path = _KERNELS) -> dict[Path, bytes]:
    """Every file that the machine code depends on: the kernels, and all that they import."""
    found: dict[Path, bytes] = {}
    waiting = sorted(folder.glob("*.py"))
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
    """A digest of all `sources`, as Numba misses an edit to the file of a function's callee."""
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
