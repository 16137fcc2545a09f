"""Choosing a result's folder, and making room in it."""

import atexit
import itertools
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder, writing
from hushnet.storage.names import EARLIER, MODEL, REPORT_FILES, SCENARIO, SUMMARY
from hushnet.storage.summaries import read_summary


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


def prepare_folder(folder: Path, names: Sequence[str]) -> Path | None:
    """Make room for the files `names`, a summary and a report.

    An earlier result moves to earlier/1, earlier/2 and so on, and that place is returned.
    If the files in the way are not a result of hushnet's, the folder is refused.
    """
    make_folder(folder)
    taken = [name for name in (*names, *REPORT_FILES, SUMMARY) if (folder / name).exists()]
    if not taken:
        return None
    try:
        read_summary(folder)
    except InputError:
        raise InputError(
            f"{folder / taken[0]} is in the way and is not a result of hushnet's; "
            "choose another --out"
        ) from None
    numbered = (folder / EARLIER / str(n) for n in itertools.count(1))
    aside = next(path for path in numbered if not path.exists())
    with writing(aside):
        aside.mkdir(parents=True)
        scenario = folder / SCENARIO
        if SCENARIO in taken and f'file = "{MODEL}"'.encode() in scenario.read_bytes():
            taken.append(MODEL)
        for name in dict.fromkeys(taken):
            with suppress(FileNotFoundError):
                (folder / name).rename(aside / name)
    return aside
