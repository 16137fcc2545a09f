"""Writing results so that nothing is lost: not to a crash, a full disk or a second run."""

import atexit
import errno
import fcntl
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from hushnet.errors import DiskFull, InputError, RunError

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
STEPS = "steps.csv"
BASELINE = "baseline.json"
MODEL = "model.py"
EARLIER = "earlier"
REPORT_FILES = ("report.html", "figures")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise (DiskFull if full else RunError)(
            f"cannot write {path}: {error.strerror}. What was stored before is intact; "
            f"{'make room' if full else 'check the folder'} or choose another --out, "
            "and start again"
        ) from None


def write_atomically(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Readers see the old file or the new one. A `durable` one also survives a power cut."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        if durable:
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def to_json(data: object, indent: int | None = 2) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=indent)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Every result folder has one, with its `format` and its `kind`."""
    write_atomically(folder / SUMMARY, to_json(summary).encode() + b"\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; give a folder that hushnet wrote"
        ) from None
    except ValueError:
        summary = None
    if not isinstance(summary, dict) or type(summary.get("format")) is not int:
        raise InputError(f"{path} is damaged or not hushnet's; give a folder that hushnet wrote")
    if summary["format"] > FORMAT:
        raise InputError(f"{path} has format {summary['format']}; upgrade hushnet to read it")
    return summary


def default_folder(label: str) -> Path:
    """Made at once, so that commands started in the same second do not share it."""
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
def claiming(folder: Path) -> Iterator[None]:
    """Keep any other hushnet out of a folder. The lock ends with this process, however it ends."""
    make_folder(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another hushnet is writing to {folder}; wait for it, or choose another --out"
            ) from None
        except OSError:
            pass  # not every file system can lock
        yield
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; choose another --out") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; choose another --out")


def prepare_folder(folder: Path, names: Sequence[str]) -> Path | None:
    """Make room for the files `names`, a summary and a report.

    An earlier result moves to earlier/1, earlier/2 and so on, and that place is returned.
    Files of the user's are refused.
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
