"""Standard streams that may be closed, full or unread, without stopping the program's work."""

import io
import os
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

MAX_BACKLOG = 1 << 20  # bytes held for a reader that has stopped reading
LAST_WAIT = 1.0  # seconds for which a program that is ending waits for such a reader
_INTERRUPTED = (130, 143)  # the exit statuses after Ctrl-C and SIGTERM


class Outlet(io.RawIOBase):
    """Writes to a descriptor. It keeps its first error, and discards all that comes after."""

    def __init__(self, descriptor: int) -> None:
        self.error: OSError | None = None
        self.dropped = 0  # bytes that found no room in the backlog
        self.patience: float | None = None  # seconds to wait for the reader; None is for ever
        self._descriptor = descriptor
        self._backlog = bytearray()

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if len(self._backlog) > MAX_BACKLOG:
            self.dropped += len(data)
        elif not self.error:
            self._backlog += data
        self.drain()
        return len(data)

    def drain(self) -> None:
        """Pass on as much of the backlog as the reader takes. PIPE_BUF bytes never block."""
        try:
            while self._backlog and select.select([], [self], [], self.patience)[1]:
                del self._backlog[: os.write(self._descriptor, self._backlog[: select.PIPE_BUF])]
        except OSError as error:
            self.error = error
            self._backlog.clear()

    def abandon(self) -> None:
        self.dropped += len(self._backlog)
        self._backlog.clear()


_outlets: dict[str, Outlet] = {}


@contextmanager
def guarded_streams(program: str) -> Iterator[None]:
    """Surrounds a whole program, so that printing never raises. Its end is the program's exit.

    If output was lost, the program ends with status 1 and says why. A reader that has closed its
    pipe, as `head` does, wants no more, and that is no failure.
    """
    _fill_closed_descriptors()
    before = {name: getattr(sys, name) for name in ("stdout", "stderr")}
    for descriptor, (name, stream) in enumerate(before.items(), 1):
        if stream is getattr(sys, f"__{name}__"):  # and not a caller's own replacement
            _outlets[name] = Outlet(descriptor)
            setattr(sys, name, _as_text(_outlets[name], stream))
    try:
        yield
    except SystemExit as ending:
        if ending.code in _INTERRUPTED:
            for outlet in _outlets.values():
                outlet.patience = LAST_WAIT
        if ending.code:
            raise
    finally:
        sys.stdout.flush()
        if problem := _lost_output():
            print(f"{program}: cannot write to standard output: {problem}", file=sys.stderr)
        sys.stderr.flush()
        sys.stdout, sys.stderr = before.values()
        _outlets.clear()
    sys.exit(1 if problem else 0)


@contextmanager
def never_waiting() -> Iterator[None]:
    """For a server: output that its reader does not take is held back, for `drain_streams`."""
    for outlet in _outlets.values():
        outlet.patience = 0.0
    try:
        yield
    finally:
        for outlet in _outlets.values():
            outlet.patience = LAST_WAIT
            outlet.drain()
            outlet.abandon()


def drain_streams() -> None:
    for outlet in _outlets.values():
        outlet.drain()


def stdout_error() -> OSError | None:
    """Why nothing more can be printed, if that is so."""
    return _outlets["stdout"].error if "stdout" in _outlets else None


def _lost_output() -> str | None:
    if (error := stdout_error()) and not isinstance(error, ConnectionError):
        return f"{error.strerror}; make room, or send it elsewhere"
    if "stdout" in _outlets and (dropped := _outlets["stdout"].dropped):
        return f"its reader did not take {dropped:,} bytes; send it to a file"
    return None


def _fill_closed_descriptors() -> None:
    """The next file to be opened would take a closed stream's number, and be printed into."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _as_text(outlet: Outlet, original: io.TextIOWrapper | None) -> io.TextIOWrapper:
    errors = original.errors if original else "strict"
    return io.TextIOWrapper(
        io.BufferedWriter(outlet),
        encoding=original.encoding if original else "utf-8",
        errors="backslashreplace" if errors == "strict" else errors,
        line_buffering=bool(original and (original.line_buffering or original.write_through)),
    )
