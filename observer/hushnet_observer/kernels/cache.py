"""Where the kernels' machine code is kept from one process to the next."""

import hashlib
import importlib.util
import os
import re
from functools import cache
from pathlib import Path

from hushnet_observer.kernels.arrays import CHECKS_BOUNDS

_KERNELS = Path(__file__).parent
_OWN_IMPORT = re.compile(rb"^\s*(?:from|import) (hushnet\w*(?:\.\w+)+)", re.MULTILINE)


def sources(folder: Path = _KERNELS) -> dict[Path, bytes]:
    """Every file that the machine code depends on: the kernels, and all that they import."""
    found: dict[Path, bytes] = {}
    waiting = sorted(folder.glob("*.py"))
    for path in waiting:
        if path not in found:
            found[path] = path.read_bytes()
            specs = map(
                importlib.util.find_spec, map(bytes.decode, _OWN_IMPORT.findall(found[path]))
            )
            waiting += [Path(spec.origin) for spec in specs if spec and spec.origin]
    return found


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
