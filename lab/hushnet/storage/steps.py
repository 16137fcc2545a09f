"""steps.csv: its columns, its lines, and the one way of reading them back."""

import functools
import itertools
import os
import re
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hushnet.errors import InputError
from hushnet.storage.atomic import replacing, writing
from hushnet.storage.names import STEPS
from hushnet_observer.state_space import Array

TableRow = Sequence[float]  # NaN where a cell is empty; a time is in seconds since 1970
Columns = dict[str, Array]

TIME = "time"  # the last column, under the real clock
CELLS_PER_CHUNK = 100_000
_BLOCK = 1 << 20  # bytes
_CELL_BYTES = 25  # the longest repr of a float, or a time, and a comma


def columns(channels: int, states: int, *, timed: bool = False, fused: bool = False) -> list[str]:
    return [
        *("k", "sent", "forced", "ess"),
        *(f"{name}_{i}" for i in range(channels) for name in ("y", "low", "high")),
        *(f"{name}_{i}" for i in range(states) for name in ("mean", "std", "true")),
        *(f"sent_{i}" for i in range(channels * fused)),
        *[TIME] * timed,
    ]


def numbered(names: Collection[str], stem: str) -> list[str]:
    """y_0, y_1 and so on, without a column such as y_error that a user has added."""
    return [name for name in names if re.fullmatch(rf"{stem}_\d+", name)]


def shape_of(names: Collection[str]) -> tuple[int, int]:
    """The numbers of channels and of states that these columns hold."""
    return len(numbered(names, "y")), len(numbered(names, "mean"))


def format_time(seconds: float) -> str:
    """ISO 8601 in UTC, to the millisecond. Empty if the time is not known."""
    try:
        second, millisecond = divmod(round(1000 * round(seconds, 3)), 1000)
        return f"{_format_second(second)}.{millisecond:03}Z"
    except (ValueError, OverflowError, OSError):
        return ""


@functools.lru_cache(4096)  # a fleet's rows share their seconds
def _format_second(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).isoformat().removesuffix("+00:00")


def format_rows(rows: list[TableRow], *, timed: bool = False) -> str:
    if timed:
        lines = (",".join([*map(repr, row[:-1]), format_time(row[-1])]) + "\n" for row in rows)
    else:
        lines = (",".join(map(repr, row)) + "\n" for row in rows)
    return "".join(lines).replace("nan", "")


def is_timed(folder: Path) -> bool:
    with _opened(folder) as (_, names):
        return names[-1] == TIME


def add_time_column(folder: Path) -> None:
    """Give every line an empty last cell, so that later rows can have a time."""
    path = folder / STEPS
    draft = path.with_name(f".{STEPS}.draft")
    with writing(path), path.open("rb") as old, replacing(path, draft) as new:
        new.write(old.readline().replace(b"\n", f",{TIME}\n".encode()))
        while block := old.read(_BLOCK):
            new.write(block.replace(b"\n", b",\n"))


def size_with_time_column(size: int, steps: int) -> int:
    return size + len(f",{TIME}") + steps


def read_chunks(folder: Path, steps: int, multiple: int = 1) -> Iterator[Columns]:
    """The first `steps` rows, in at least one chunk. All but the last hold a `multiple` of rows.

    A run that is being written, or that crashed, may have further rows, which are not final.
    """
    with _opened(folder) as (file, names):
        size = max(CELLS_PER_CHUNK // len(names) // multiple, 1) * multiple
        for start in range(0, steps or 1, size):
            stop = min(start + size, steps)
            text = b"".join(itertools.islice(file, stop - start))
            if text.count(b"\n") < stop - start:
                raise _too_short(steps)
            chunk = _parse(text, names)
            if not np.array_equal(chunk["k"], np.arange(start, stop)):
                raise ValueError("its steps are not in order")
            if not np.isin([chunk["sent"], chunk["forced"]], (0, 1)).all():
                raise ValueError("sent and forced must be 0 or 1")
            samples = [chunk[name] for name in numbered(names, "y")]
            if np.isinf(samples).any():
                raise ValueError("a sample is infinite")
            if (np.isnan(samples).all(axis=0) & (chunk["sent"] == 1)).any():
                raise ValueError("a sample that was sent is empty")
            yield chunk


def steps_checksum(folder: Path, steps: int) -> int:
    """A checksum of the first `steps` rows, which must be there. It tells one run from another."""
    with _opened(folder) as (file, names):
        checksum, left = zlib.crc32(",".join(names).encode()), steps
        while left:
            rows = file.readlines(_BLOCK)[:left]
            if not rows or not rows[-1].endswith(b"\n"):
                raise _too_short(steps)
            checksum, left = zlib.crc32(b"".join(rows), checksum), left - len(rows)
        return checksum


def read_tail(folder: Path, count: int) -> list[TableRow]:
    """The last whole rows, at a cost that does not grow with the file."""
    if count <= 0:
        return []
    rows: list[TableRow] = np.column_stack([*read_tail_columns(folder, count).values()]).tolist()
    return rows


def read_tail_columns(folder: Path, count: int) -> Columns:
    with _opened(folder) as (file, names):
        header_end, size = file.tell(), file.seek(0, os.SEEK_END)
        file.seek(max(size - (count + 2) * _CELL_BYTES * len(names), header_end - 1))
        lines = file.read().split(b"\n")[1:-1]  # either end may be part of a line
        return _parse(b"\n".join([*lines[-count:], b""]), names)


def read_range(folder: Path, first: int, stop: int) -> Columns:
    """The rows from `first` to `stop - 1`, found by bisection."""
    with _opened(folder) as (file, names):
        # A row starts at `low`, and none after `high` is needed.
        low, high = file.tell(), file.seek(0, os.SEEK_END)
        while low < high:
            middle = file.seek((low + high) // 2)
            start, row = middle + len(file.readline()), file.readline()
            if (step := row.partition(b",")[0]).isdigit() and row.endswith(b"\n"):
                low, high = (start, high) if int(step) <= first else (low, middle)
            else:
                high = middle
        file.seek(low)
        chunk = _parse(b"".join(itertools.islice(file, stop - first)), names)
        if not np.array_equal(chunk["k"], np.arange(first, stop)):
            raise ValueError(f"it lacks some of the steps {first:,} to {stop - 1:,}")
        return chunk


def ends_with_step(folder: Path, size: int, step: int) -> bool:
    """Whether the first `size` bytes end with the whole row of `step`, or at -1 with the header."""
    with _opened(folder) as (file, names):
        if step < 0:
            return file.tell() == size
        start = file.seek(max(size - _CELL_BYTES * len(names) - 1, 0))
        text = file.read(size - start)
    row = text[:-1].rpartition(b"\n")[2]
    return len(text) == size - start and text.endswith(b"\n") and row.startswith(b"%d," % step)


@contextmanager
def _opened(folder: Path) -> Iterator[tuple[BinaryIO, list[str]]]:
    path = folder / STEPS
    try:
        with path.open("rb") as file:
            names = file.readline().decode("utf-8-sig").rstrip().replace('"', "").split(",")
            needed = columns(*(count or 1 for count in shape_of(names)))
            if absent := [name for name in needed if name not in names]:
                raise ValueError(f"it has no column {absent[0]}")
            if len(set(names)) < len(names):
                raise ValueError("it has a column twice")
            yield file, names
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; restore it") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}); run its scenario.toml again") from None


def _too_short(steps: int) -> ValueError:
    return ValueError(f"it ends before the summary's {steps:,} steps")


def _seconds(cell: str) -> float:
    """A user may have added a column of that name, with numbers."""
    return datetime.fromisoformat(cell).timestamp() if cell.endswith("Z") else float(cell)


def _parse(text: bytes, names: list[str]) -> Columns:
    """Whole lines."""
    if not text:
        return {name: np.empty(0) for name in names}
    text = text.replace(b"\r", b"").replace(b",\n", b",nan\n")
    if text.startswith(b"\n") or b"\n\n" in text:
        raise ValueError("it has an empty line")
    text = text.replace(b",,", b",nan,").replace(b",,", b",nan,")
    lines, width = text.decode("ascii").splitlines(), len(names)
    converters: Any = {names.index(TIME): _seconds} if TIME in names else None
    table = np.loadtxt(lines, delimiter=",", ndmin=2, comments=None, converters=converters)
    if table.shape[1] != width:
        raise ValueError(f"its rows have {table.shape[1]} cells and its header has {width}")
    return dict(zip(names, table.T, strict=True))
