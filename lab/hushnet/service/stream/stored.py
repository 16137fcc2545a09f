"""Reads one sensor's final rows from its folder, run after run, while the observer writes there."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import structlog

from hushnet.errors import InputError
from hushnet.runs.checkpoint import Checkpoint
from hushnet.service.stream.lines import encode_line
from hushnet.storage.names import EARLIER
from hushnet.storage.steps import read_range, shape_of

log = structlog.get_logger()

ROWS_PER_READ = 200


class Position(NamedTuple):
    run: str
    step: int  # the next one to be sent


class _StoredRun(NamedTuple):
    id: str
    steps: int  # rows past the checkpoint may change after a crash, and so are not final
    folder: Path


def end_of(folder: Path) -> Position | None:
    run = _run_in(folder) or next(reversed(_earlier_runs(folder)), None)
    return Position(run.id, run.steps) if run else None


def read_on(folder: Path, position: Position | None) -> tuple[Position, bytes] | None:
    """The next few lines and the position after them, or None if no more are stored.

    With no position, or one in a run that is gone, it starts at the oldest stored row.
    """
    # A run moves from the folder to earlier/, so looking in this order cannot miss it.
    current = _run_in(folder)
    runs = [current] if current else []
    if not (current and position and position.run == current.id):
        runs[:0] = (each for each in _earlier_runs(folder) if not current or each.id != current.id)
    ids, first = [each.id for each in runs], 0
    if position and position.run in ids:
        runs, first = runs[ids.index(position.run) :], position.step
    for run in runs:
        if first < run.steps:
            stop = min(first + ROWS_PER_READ, run.steps)
            try:
                lines = _lines(folder.name, run, first, stop)
            except InputError as error:
                if run is runs[-1]:
                    raise
                log.warning("cannot stream an earlier run", sensor=folder.name, why=str(error))
            else:
                return (Position(run.id, stop), lines) if lines else read_on(folder, position)
        first = 0
    return None


def _lines(sensor: str, run: _StoredRun, first: int, stop: int) -> bytes:
    """Empty if the run moved meanwhile, since the rows may then be the next run's."""
    try:
        table = read_range(run.folder, first, stop)
    except InputError:
        if _has_moved(run):
            return b""
        raise
    if _has_moved(run):
        return b""
    shape, cells = shape_of(table), (column.tolist() for column in table.values())
    rows = (dict(zip(table, row, strict=True)) for row in zip(*cells, strict=True))
    return b"".join(encode_line(sensor, run.id, row, shape, final=True) for row in rows)


def _has_moved(run: _StoredRun) -> bool:
    there = _run_in(run.folder)
    return there is None or there.id != run.id


def _run_in(folder: Path) -> _StoredRun | None:
    checkpoint = Checkpoint.read(folder)
    return _StoredRun(checkpoint.origin.id, checkpoint.steps, folder) if checkpoint else None


def _earlier_runs(folder: Path) -> list[_StoredRun]:
    """Oldest first. A damaged one must not hold back the runs after it."""
    runs = []
    for place in sorted(folder.glob(f"{EARLIER}/*"), key=lambda path: (len(path.name), path.name)):
        with suppress(InputError):
            runs.append(_run_in(place))
    return [run for run in runs if run]
