"""Samples from a file or a pipe, one a line.

A line holds one number per channel, with commas or spaces between. An empty line or `nan` is a
missing sample. A simulation may add `|` and the true state, which goes by the simulation channel.
"""

import math
import os
import re
import select
import stat
import sys
from collections import deque

from hushnet_protocol.geometry import Vector
from hushnet_protocol.limits import MAX_STATES
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.emulation.device import NotReady
from hushnet_sensor.emulation.readings import SKIPPED_READINGS
from hushnet_sensor.logs import warn

MAX_LINE = 65536
LINE_END = re.compile(rb"\r\r?\n|\r|\n")  # Windows turns CR LF into CR CR LF in text mode
REST_OF_LINE_END = re.compile(rb"\A\r?\n")


class SampleError(Exception):
    """The input cannot be read as samples. The text names the line and the remedy."""


def format_line(reading: Reading) -> str:
    line = " ".join(map(repr, reading.value or ()))
    return f"{line} | {' '.join(map(repr, reading.truth))}" if reading.truth else line


class Lines:
    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self.patience = 0.0  # seconds for which a read may block
        try:
            self._file = sys.stdin.fileno() if path == "-" else os.open(path, os.O_RDONLY)
            mode = os.fstat(self._file).st_mode
        except OSError as error:
            raise SampleError(f"cannot read {self.name}: {error.strerror}; check --input") from None
        if stat.S_ISDIR(mode):
            raise SampleError(f"{self.name} is a folder; give --input a file, or - for a pipe")
        self.live = not stat.S_ISREG(mode)
        self.is_exhausted = False
        self._lines: deque[bytes] = deque()
        self._partial = b""
        self._after_return = False
        self._number = 0
        self._channels = 1

    def seek(self, step: int, channels: int) -> list[Reading]:
        self._channels = channels
        skipped: list[Reading] = []
        while not self.live and self._number < step:
            if (line := self._next_line()) is None:
                raise SampleError(
                    f"the observer already has {step} steps from a sensor of this name, but "
                    f"{self.name} has {self._number} lines; choose another --name for a new run"
                )
            if self._number > step - SKIPPED_READINGS:
                skipped.append(self._parse(line))
        if skipped:
            warn("joining a run that is under way", input=self.name, lines_skipped=step)
        return skipped

    def read(self) -> Reading | None:
        line = self._next_line()
        self.is_exhausted = line is None
        return None if line is None else self._parse(line)

    def _parse(self, line: bytes) -> Reading:
        sample, _, truth = line.decode("utf-8-sig", "replace").partition("|")
        value, state = self._numbers(sample), self._numbers(truth)
        missing = all(map(math.isnan, value))
        if len(value) != self._channels and not missing:
            raise self._error(
                f"has {len(value)} values where the observer expects {self._channels}; "
                "write one number per channel, with a decimal point"
            )
        if len(state) > MAX_STATES or any(map(math.isnan, state)):
            raise self._error(f"must have at most {MAX_STATES} numbers after '|', none of them nan")
        return Reading(None if missing else value, state or None)

    def _numbers(self, text: str) -> Vector:
        numbers = []
        for cell in text.split(",") if "," in text else text.split():
            try:
                numbers.append(float(cell) if cell.strip() else math.nan)
            except ValueError:
                numbers.append(math.inf)
            if math.isinf(numbers[-1]) or "_" in cell:
                raise self._error(
                    f"holds {cell.strip()[:40]!r}, which is not a finite number; write one sample "
                    "a line with no header, and an empty line for a missing one"
                )
        return tuple(numbers)

    def _next_line(self) -> bytes | None:
        while not self._lines:
            if self.live and not select.select([self._file], [], [], self.patience)[0]:
                raise NotReady
            try:
                chunk = os.read(self._file, MAX_LINE)
            except OSError as error:
                self._number += 1
                raise self._error(f"cannot be read: {error.strerror}; check the source") from None
            if not chunk and not self._partial:
                return None
            whole = self._split(chunk)
            self._lines.extend(whole)
            if len(self._partial) > MAX_LINE:
                self._number += len(whole) + 1
                raise self._error(f"is longer than {MAX_LINE} bytes; write one sample a line")
        self._number += 1
        return self._lines.popleft()

    def _split(self, chunk: bytes) -> list[bytes]:
        """The lines that `chunk` completes. A read may fall between the bytes of one line end."""
        text = self._partial + chunk
        if self._after_return:
            if text == b"\r" and chunk:  # an empty line, or the middle of CR CR LF
                self._partial = text
                return []
            text = REST_OF_LINE_END.sub(b"", text)
        undecided = b"\r" if chunk and text.endswith(b"\r\r") else b""
        self._after_return = text.endswith(b"\r")
        *whole, rest = LINE_END.split(text.removesuffix(undecided))
        self._partial = rest + undecided if chunk else b""
        return whole if chunk or not rest else [*whole, rest]

    def _error(self, problem: str) -> SampleError:
        return SampleError(f"{self.name}, line {self._number} {problem}")
