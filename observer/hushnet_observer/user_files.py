"""Running a user's Python file, which may import the modules beside it."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from hushnet_observer.kernels.bound_model import user_error
from hushnet_observer.state_space import ModelError


def run_file(source: str, filename: str, module_name: str, **supplied: object) -> dict[str, Any]:
    """The names that the file defines. It finds those in `supplied` ready."""
    module = ModuleType(module_name)
    vars(module).update(supplied, __file__=filename)
    sys.modules[module_name] = module  # dataclasses look their module up
    try:
        with _importable_siblings(filename):
            exec(compile(source.removeprefix("\ufeff"), filename, "exec"), vars(module))
    except SyntaxError as error:
        where = error.filename or filename
        raise ModelError(f"{where}, line {error.lineno}: {error.msg}") from error
    except ModuleNotFoundError as error:
        fault = user_error(filename, "loading the file", error)
        raise ModelError(f"{fault}. Install it, or put it beside the file.") from error
    except (Exception, SystemExit) as error:
        raise user_error(filename, "loading the file", error) from error
    return vars(module)


@contextmanager
def _importable_siblings(filename: str) -> Iterator[None]:
    """Siblings are unloaded afterwards, since another file may have its own of the same name."""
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
