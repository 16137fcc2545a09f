"""The sensor's own command, started for a sitting and stopped after it."""

import os
import re
import signal
import subprocess
import threading
import time
from contextlib import suppress

from hushnet.errors import InputError

KEPT_OUTPUT = 4000  # bytes, from the end
LAST_WORDS = 0.05  # seconds for which a message may still come from a program that has ended
TERMINATION = 0.5  # seconds between SIGTERM and SIGKILL
_PLAIN = re.compile(r"[\w@%+=:,./\[\]-]+", re.ASCII)

# The watcher's input is a pipe from this process, which closes however this process ends.
_SHELL = """exec 3<&0 </dev/null
(trap '' TERM; read _ <&3; kill -KILL 0) >/dev/null 2>&1 &
exec sh -c "$1" 3<&-"""


def is_plain(word: str) -> bool:
    """Whether a shell reads it as one word and no code, inside quotes of any depth or none."""
    return _PLAIN.fullmatch(word) is not None


def fill(command: str, **places: str) -> str:
    """Put each value where the command has its name in braces."""
    for name, value in places.items():
        if f"{{{name}}}" in command and not is_plain(value):
            raise InputError(
                f"{{{name}}} would be {value!r}, which a shell could read as code; "
                "use only letters, digits and / . _ - in it"
            )
    return re.sub(r"\{(\w+)\}", lambda found: places.get(found[1], found[0]), command)


class Launched:
    """A shell command in a process group of its own, which does not outlive this process."""

    def __init__(self, command: str) -> None:
        self._output = b""
        self._ended_at: float | None = None
        self._process = subprocess.Popen(
            ["sh", "-c", _SHELL, "sh", command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def output(self) -> str:
        return self._output.decode(errors="replace")

    @property
    def status(self) -> int | None:
        """The exit status, once the command and all that shares its output have ended."""
        is_over = self._ended_at is not None and time.monotonic() > self._ended_at + LAST_WORDS
        return self._process.returncode if is_over else None

    def wait(self, seconds: float) -> int | None:
        self._reader.join(seconds)
        return self._process.returncode

    def terminate(self) -> None:
        self._signal(signal.SIGTERM)

    def close(self, grace: float = TERMINATION) -> None:
        """SIGTERM comes first, so that a wrapper can stop what it has started elsewhere."""
        assert self._process.stdin is not None
        try:
            self.terminate()
            self._reader.join(grace)
        finally:
            self._signal(signal.SIGKILL)
            self._process.stdin.close()
            self._process.wait()
        self._reader.join(TERMINATION)

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            while chunk := os.read(pipe.fileno(), 1 << 16):
                self._output = (self._output + chunk)[-KEPT_OUTPUT:]
        self._process.wait()
        self._ended_at = time.monotonic()
