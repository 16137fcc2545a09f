"""Lets a model file import the modules beside it."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def importable_siblings(filename: str) -> Iterator[None]:
    """Siblings are unloaded afterwards, since another model may have its own of the same name."""
    folder = Path(filename).absolute().parent
    if not Path(filename).is_file() or str(folder) in sys.path:
        yield
        return
    before = set(sys.modules)
    sys.path.append(str(folder))  # last, so that a user's statistics.py cannot break a library
    importlib.invalidate_caches()
    try:
        yield
    finally:
        new = set(sys.modules) - before
        siblings = {name for name in new if _lies_in(folder, name)}
        for name in new:
            if name.partition(".")[0] in siblings:
                del sys.modules[name]
        sys.path.remove(str(folder))


def _lies_in(folder: Path, name: str) -> bool:
    spec = getattr(sys.modules[name], "__spec__", None)
    if spec is None:
        return False
    places = spec.submodule_search_locations or [spec.origin or ""]
    return any(Path(place).parent == folder for place in places)
