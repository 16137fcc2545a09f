"""How far each sensor's final estimates have been republished, as the stream's `after` names it."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

import structlog

from hushnet.errors import InputError, RunError
from hushnet.storage.atomic import write_atomically

log = structlog.get_logger()

HEADING = "hushnet places, format 1"
PLACE = re.compile(r"[A-Za-z0-9._-]+:[0-9a-f]{16}:[0-9]{1,16}")
MOST_PLACES = 2000  # sensors; one request can name them all, however long their names
STORE_EVERY = 1.0  # seconds


class Places:
    """The file has only what the broker has confirmed, so a kill can repeat lines but skip none."""

    def __init__(self, given: Iterable[str], path: Path | None) -> None:
        self.sent: dict[str, str] = {}  # by sensor, the most recent last
        for place in [*given, *(_read(path) if path else ())]:
            _note(self.sent, place)
        self._path, self._confirmed = path, dict(self.sent)
        self._unconfirmed: deque[tuple[str, Callable[[], bool]]] = deque()
        self._stored_at, self._is_stale, self._complained = -math.inf, False, False
        if why := self._write():
            raise InputError(f"{why}; give --places a file in a folder that can be written")

    def advance(self, place: str, is_confirmed: Callable[[], bool]) -> None:
        _note(self.sent, place)
        self._unconfirmed.append((place, is_confirmed))

    def store(self, *, at_once: bool = False) -> None:
        while self._unconfirmed and self._unconfirmed[0][1]():
            _note(self._confirmed, self._unconfirmed.popleft()[0])
            self._is_stale = True
        if self._is_stale and (at_once or time.monotonic() > self._stored_at + STORE_EVERY):
            why = self._write()
            if why and not self._complained:
                log.warning("a restart will repeat estimates", why=why)
            self._stored_at, self._is_stale = time.monotonic(), bool(why)
            self._complained = bool(why)

    def _write(self) -> str | None:
        """What went wrong, if anything."""
        try:
            if self._path:
                text = "".join(f"{line}\n" for line in (HEADING, *self._confirmed.values()))
                write_atomically(self._path, text.encode())
        except RunError as error:
            return str(error).partition(". What was")[0]  # its remedy is for a results folder
        return None


def _note(places: dict[str, str], place: str) -> None:
    places.pop(name := place.partition(":")[0], None)
    places[name] = place
    if len(places) > MOST_PLACES:
        del places[next(iter(places))]


def _read(path: Path) -> list[str]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is no plain file; give --places another name")
        heading, *places = path.read_text(errors="replace").splitlines() or [HEADING]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check --places") from None
    if heading != HEADING:
        raise InputError(f"{path}, line 1 is not '{HEADING}'; give --places a new file")
    for number, line in enumerate(places, 2):
        if not PLACE.fullmatch(line):
            raise InputError(
                f"{path}, line {number} is no SENSOR:RUN:STEP; mend it, or give --places a new file"
            )
    return places
