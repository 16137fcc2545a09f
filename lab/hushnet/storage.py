"""Writing results so that nothing is lost: not to a crash, a full disk or a second run."""

import itertools
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from hushnet.errors import InputError, RunError

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
STEPS = "steps.csv"
BASELINE = "baseline.json"
EARLIER = "earlier"
REPORT_FILES = ("report.html", "figures")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}. What was stored before is intact; "
            "make room or choose another --out, and start again"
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


def to_json(data: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=2)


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
    stem = f"results/{label}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path(stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; choose another --out") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; choose another --out")


def prepare_folder(folder: Path, names: Sequence[str]) -> None:
    """Make room for the files `names`, a summary and a report.

    An earlier result moves to earlier/1, earlier/2 and so on. Files of the user's are refused.
    """
    make_folder(folder)
    taken = [name for name in (*names, *REPORT_FILES, SUMMARY) if (folder / name).exists()]
    if not taken:
        return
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
        for name in taken:
            (folder / name).rename(aside / name)
