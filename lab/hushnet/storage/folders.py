"""Choosing a result's folder, and making room in it."""

import atexit
import itertools
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder, writing
from hushnet.storage.contents import files_of, stored_files
from hushnet.storage.locks import claiming
from hushnet.storage.names import CODE, EARLIER, FIGURES


def default_folder(label: str) -> Path:
    """A new, dated folder in results/. It is made now, so that no other command takes its name."""
    stem = f"results/{label}-{datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("results"))
    for n in itertools.count(1):
        path = Path(stem if n == 1 else f"{stem}-{n}")
        with writing(path), suppress(FileExistsError):
            path.mkdir()
            break
    atexit.register(_remove_if_empty, path.absolute())
    return path


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def taking_folder(
    folder: Path | None,
    kind: str,
    note: Callable[[str], None],
    *,
    code: Collection[str] = (),
    log: str | Path | None = None,
) -> Iterator[None]:
    """Lock a folder for this block, and make room in it. With no folder, this does nothing."""
    with claiming(folder) if folder else nullcontext():
        if folder and (aside := prepare_folder(folder, kind, code=code, log=log)):
            note(moved_note(folder, aside))
        yield


def moved_note(folder: Path, aside: Path) -> str:
    return f"{folder} held another result, which is now in {aside}"


def prepare_folder(
    folder: Path, kind: str, *, code: Collection[str] = (), log: str | Path | None = None
) -> Path | None:
    """Make room for a result of this kind, in a folder that the caller has locked.

    An earlier result of any kind moves whole to earlier/1, earlier/2 and so on, and that place is
    returned. If a file of the user's is in the way, the folder is refused and nothing moves.
    `code` has the sections whose files the result will keep a copy of. It keeps only the path
    of its `log`, which therefore must not move.
    """
    make_folder(folder)
    earlier = stored_files(folder)
    if log and os.path.realpath(log) in (os.path.join(folder.resolve(), name) for name in earlier):
        raise InputError(
            f"{log} is this command's input, and would move with the result in {folder}; "
            "choose another --out"
        )
    for name in [*files_of([kind]), *(CODE[section] for section in code)]:
        if name not in earlier and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is in the way and is not a result of hushnet's; "
                "choose another --out"
            )
    return _move_aside(folder, earlier) if earlier else None


def _move_aside(folder: Path, files: list[str]) -> Path:
    numbered = (folder / EARLIER / str(n) for n in itertools.count(1))
    aside = next(path for path in numbered if not os.path.lexists(path))
    with writing(aside), ExitStack() as undo:
        for name in files:
            if not (parent := (aside / name).parent).exists():
                parent.mkdir(parents=True)
                undo.callback(_remove_if_empty, parent)
            (folder / name).rename(aside / name)
            undo.callback((aside / name).rename, folder / name)
        undo.pop_all()
    _remove_if_empty(folder / FIGURES)
    return aside
