"""A study's finished runs, one JSON line each, from which a killed study goes on."""

import functools
import hashlib
import json
import os
import time
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.atomic import writing
from hushnet.storage.folders import moved_note, prepare_folder
from hushnet.storage.locks import claiming
from hushnet.storage.names import FILES_BY_KIND, JOURNAL, SUMMARY
from hushnet.storage.summaries import (
    FORMAT,
    damage_in_run,
    read_summary,
    stored_json,
    write_summary,
)
from hushnet.studies.worker_process import Failure
from hushnet.studies.workers import Pool

# Part of every study's id, so changing it stops all stored studies from resuming. Change it only
# when the same settings give other figures, so that old and new runs must not be averaged.
FIGURES_VERSION = "0.1.0"

_UNJOURNALLED = [kind for kind, files in FILES_BY_KIND.items() if JOURNAL not in files]
_DAMAGE = (KeyError, OverflowError, RecursionError, TypeError, ValueError)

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
        self.damaged_lines: list[int] = []  # by number; their runs count as missing
        self._path = folder / JOURNAL if folder else None
        self._study = study
        if self._path:
            self._load(self._path)
        self._recalled = bool(self.results)

    @classmethod
    def read(cls, folder: Path, study: str) -> "Journal":
        """A copy in memory, with the failures too. The study may be writing the file meanwhile."""
        journal = cls(None, study)
        with (folder / JOURNAL).open("rb") as file:
            for number, line in enumerate(file, 1):
                if line.endswith(b"\n"):
                    journal._recall(number, line, with_failures=True)
        return journal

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
                result, seconds = _parse(json.dumps(outcome[0])), outcome[1]
                self._append(name, result=result, cpu_s=seconds, crc32=_checksum(name, result))
                self.results[name], self.cpu_seconds[name] = result, seconds
            progress(ended)

    def missing(self, jobs: Jobs) -> list[str]:
        return [name for name in jobs if name not in self.results]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Surrounds work on the results, where a line without a checksum may prove damaged."""
        try:
            yield
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            if not self._recalled or isinstance(error, InputError):
                raise
            raise InputError(
                f"{self._path} holds a damaged result ({type(error).__name__}: {error}); "
                "remove the lines that were edited, or the whole file, and those runs are repeated"
            ) from error

    def _load(self, path: Path) -> None:
        with writing(path), path.open("a+b") as file:
            file.seek(0)
            whole = 0
            for number, line in enumerate(file, 1):
                if line.endswith(b"\n"):
                    whole += len(line)
                    self._recall(number, line)
            file.truncate(whole)  # a kill can leave half a line

    def _append(self, name: str, **fields: object) -> None:
        entry = {"format": FORMAT, "study": self._study, "run": name, "time": time.time(), **fields}
        line = json.dumps(entry, separators=(",", ":")).encode() + b"\n"
        if self._path:
            with writing(self._path), self._path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())

    def _recall(self, number: int, line: bytes, *, with_failures: bool = False) -> None:
        """Keep a stored line's result. Other studies' lines are skipped."""
        try:
            entry = _parse(line)
            if (entry["format"], entry["study"]) != (FORMAT, self._study):
                return
            if "failure" in entry:
                if with_failures:
                    self.failures[entry["run"]] = str(entry["failure"])
                return
            name, result, seconds = entry["run"], entry["result"], float(entry["cpu_s"])
            checksum = _checksum(name, result)  # the first release stored none
            if not _is_sound(result) or entry.get("crc32", checksum) != checksum:
                raise ValueError("its result is damaged")
            self.results[name], self.cpu_seconds[name] = result, seconds
            self.failures.pop(name, None)
        except _DAMAGE:
            self.damaged_lines.append(number)


@contextmanager
def open_journal(
    folder: Path | None,
    kind: str,
    study: str,
    note: Callable[[str], None],
    *,
    code: Collection[str] = (),
    log: str | None = None,
) -> Iterator[Journal]:
    """Lock `folder` and take up the study there, or set aside whatever other result it holds."""
    if folder is None:
        yield Journal(None, study)
        return
    with claiming(folder):
        if _summarised_study(folder) != study:
            resumes = _journal_is_of(study, folder)  # and only its summary is damaged
            if not resumes and (aside := prepare_folder(folder, kind, code=code, log=log)):
                note(moved_note(folder, aside))
            write_summary(folder, {"format": FORMAT, "kind": kind, "id": study, "complete": False})
        journal = Journal(folder, study)
        if damaged := journal.damaged_lines:
            more = f" and {len(damaged) - 1:,} more" * (len(damaged) > 1)
            note(f"Skipped line {damaged[0]}{more} of {folder / JOURNAL}, as damaged.")
        yield journal


def _summarised_study(folder: Path) -> object:
    try:
        return read_summary(folder).get("id")
    except InputError:
        return None


def _journal_is_of(study: str, folder: Path) -> bool:
    """Whether the journal holds this study's runs, and no other result has come since."""
    with suppress(OSError):
        summary = stored_json(folder / SUMMARY)
        if summary and (summary["format"] > FORMAT or summary.get("kind") in _UNJOURNALLED):
            return False
    with suppress(OSError), (folder / JOURNAL).open("rb") as file:
        return any(f'"study":"{study}"'.encode() in line for line in file)
    return False


def _parse(text: bytes | str) -> dict[str, Any]:
    return dict(json.loads(text, parse_constant=lambda _: None))


def _checksum(name: str, result: Figures) -> int:
    return zlib.crc32(json.dumps([name, result]).encode())


def _is_sound(result: object) -> bool:
    """Whether it is a whole run's summary, or else figures alone."""
    if not isinstance(result, dict) or not result:
        return False
    return damage_in_run(result) is None if "kind" in result else _are_figures([*result.values()])


def _are_figures(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_are_figures, value))
    return isinstance(value, int | float | None)


def _timed(job: Callable[[], Figures]) -> tuple[Figures, float]:
    start = time.thread_time()
    return job(), time.thread_time() - start
