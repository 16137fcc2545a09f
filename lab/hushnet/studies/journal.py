"""A study's finished runs, one JSON line each, from which a killed study goes on."""

import functools
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.atomic import writing
from hushnet.storage.folders import prepare_folder
from hushnet.storage.locks import claiming
from hushnet.storage.names import SUMMARY
from hushnet.storage.summaries import FORMAT, read_summary, write_summary
from hushnet.studies.workers import Failure, Pool

JOURNAL = "journal.jsonl"
# Part of every study's id, so changing it stops all stored studies from resuming. Change it only
# when the same settings give other figures, so that old and new runs must not be averaged.
FIGURES_VERSION = "0.1.0"

Figures = dict[str, Any]
Jobs = Mapping[str, Callable[[], Figures]]  # by the run's name


def study_id(description: object) -> str:
    """Two studies share an id only if their runs are interchangeable."""
    text = json.dumps([FIGURES_VERSION, description], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Journal:
    """With no folder, the runs are kept in memory alone."""

    def __init__(self, folder: Path | None, study: str) -> None:
        self.results: dict[str, Figures] = {}
        self.cpu_seconds: dict[str, float] = {}
        self.failures: dict[str, str] = {}  # of this attempt; the next one tries them again
        self._path = folder / JOURNAL if folder else None
        self._study = study
        if self._path:
            self._load(self._path)

    def complete(self, jobs: Jobs, pool: Pool, progress: Callable[[int], None]) -> None:
        """Run the jobs that have no result yet. `progress` is told how many of those have ended."""
        names = self.missing(jobs)
        timed = [functools.partial(_timed, jobs[name]) for name in names]
        for ended, (index, outcome) in enumerate(pool.run(timed), 1):
            name = names[index]
            if isinstance(outcome, Failure):
                self.failures[name] = outcome.reason
                self._append(name, failure=outcome.reason)
            else:
                self._recall(self._append(name, result=outcome[0], cpu_s=outcome[1]))
            progress(ended)

    def missing(self, jobs: Jobs) -> list[str]:
        return [name for name in jobs if name not in self.results]

    def _load(self, path: Path) -> None:
        with writing(path), path.open("a+b") as file:
            file.seek(0)
            whole = 0
            for line in file:
                if line.endswith(b"\n"):
                    whole += len(line)
                    self._recall(line)
            file.truncate(whole)  # a kill can leave half a line

    def _append(self, name: str, **fields: object) -> bytes:
        entry = {"format": FORMAT, "study": self._study, "run": name, "time": time.time(), **fields}
        line = json.dumps(entry, separators=(",", ":")).encode() + b"\n"
        if self._path:
            with writing(self._path), self._path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        return line

    def _recall(self, line: bytes) -> None:
        """Keep a line's result. Failures, damaged lines and other studies' lines are skipped."""
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line, parse_constant=lambda _: None)
            if (entry["format"], entry["study"]) == (FORMAT, self._study):
                result, seconds = dict(entry["result"]), float(entry["cpu_s"])
                self.results[entry["run"]], self.cpu_seconds[entry["run"]] = result, seconds


@contextmanager
def open_journal(
    folder: Path | None, kind: str, study: str, files: Sequence[str], note: Callable[[str], None]
) -> Iterator[Journal]:
    """Take up the study in `folder`, or set aside whatever other result is there.

    `files` are the names that the study will write besides its journal and its summary.
    """
    if folder is None:
        yield Journal(None, study)
        return
    with claiming(folder):
        if _stored_study(folder) != study:
            occupied = (folder / SUMMARY).exists()
            prepare_folder(folder, [JOURNAL, *files])
            if occupied:
                note(f"{folder} held another result, which is now under {folder / 'earlier'}")
            write_summary(folder, {"format": FORMAT, "kind": kind, "id": study, "complete": False})
        yield Journal(folder, study)


def _stored_study(folder: Path) -> object:
    try:
        return read_summary(folder).get("id")
    except InputError:
        return None


def _timed(job: Callable[[], Figures]) -> tuple[Figures, float]:
    start = time.thread_time()
    return job(), time.thread_time() - start
