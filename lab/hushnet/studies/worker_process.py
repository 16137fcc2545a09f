"""A fresh Python process that does one pickled job at a time."""

import ctypes
import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from hushnet.errors import InputError, RunError
from hushnet_sensor.logs import log_to_stderr

Product = TypeVar("Product")

_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Failure:
    reason: str


class WorkerProcess:
    """Make it in a thread that outlives it, since Linux kills it when that thread ends."""

    def __init__(self) -> None:
        try:
            self._pipe, theirs = Pipe()
            program = f"from {__name__} import _serve; _serve({theirs.fileno()})"
            with theirs:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-u", "-c", program],
                    stdin=subprocess.PIPE,
                    stdout=2,  # what a model prints stays out of the results
                    pass_fds=[theirs.fileno()],
                    process_group=0,  # Ctrl-C reaches only the parent, which stops the workers
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
        except OSError as error:
            raise RunError(f"cannot start a worker: {error.strerror}; lower --workers") from None

    def fileno(self) -> int:
        """Readable once the job has ended."""
        return self._pipe.fileno()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def give(self, job: Callable[[], Any]) -> None:
        with suppress(ConnectionError):  # `outcome` tells of a dead worker
            self._pipe.send_bytes(pickle.dumps(job))

    def outcome(self) -> Any:
        """Wait for the job's result, or a Failure."""
        try:
            return self._pipe.recv()
        except (EOFError, OSError):
            self.kill()
            return Failure(f"its worker process {_describe_exit(self._process.wait())}")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with self._pipe, self._process:
            self.kill()


def attempt(job: Callable[[], Any]) -> Any:
    """The job's result, or a Failure."""
    try:
        return job()
    except (InputError, RunError) as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        return Failure(f"{type(error).__name__}: {error}")


def attempt_pickled(job: bytes) -> Any:
    log_to_stderr(logging.CRITICAL)  # a failure is reported once, by the parent
    return attempt(lambda: pickle.loads(job)())


def _serve(descriptor: int) -> None:
    """The worker's main loop: take a job from the pipe, and send back its outcome."""
    # A worker must end with its parent. The thread below cannot run while compiled code holds the
    # interpreter's lock, so on Linux the operating system is asked to kill the worker as well.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.set_threshold(20_000, 2, 2)  # as in the command: its imports and runs make little garbage
    connection = Connection(descriptor)
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt_pickled(connection.recv_bytes()))


def _exit_with_parent() -> None:
    os.read(0, 1)  # returns when the parent ends, since it never writes to this pipe
    os._exit(1)


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    hint = "; it may have run out of memory" if status == -signal.SIGKILL else ""
    return f"was ended by signal {-status}{hint}"
