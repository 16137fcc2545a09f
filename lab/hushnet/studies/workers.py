"""Independent jobs, on local processes or on the workers of a Dask scheduler.

with open_pool(workers, scheduler) as pool:
    for index, outcome in pool.run([functools.partial(work, each) for each in settings]):
        ...  # in the order in which they finish; `outcome` is the result or a Failure
"""

import logging
import math
import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from multiprocessing.connection import wait
from typing import Any, Protocol

from hushnet.errors import InputError, RunError
from hushnet.studies.worker_process import Failure, Product, WorkerProcess, attempt, attempt_pickled

MAX_WORKERS = 1024
CONNECT_TIMEOUT = 5.0  # seconds
WORKER_PATIENCE = 30.0  # seconds for which a cluster may be without workers
LONG_WORK = 35_000  # steps of all runs; below this, a worker takes longer to start than to help


class Pool(Protocol):
    def run(self, jobs: Sequence[Callable[[], Product]]) -> Iterator[tuple[int, Product | Failure]]:
        """Jobs must pickle. A job that raises or kills its worker gives a Failure; others go on."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def cores_for(steps: float) -> int:
    """How many processes are worth their start, for runs of so many steps in all."""
    return usable_cores() if steps >= LONG_WORK else 1


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: str | None = None, *, steps: float = math.inf
) -> Iterator[Pool]:
    """At most `workers` jobs run at once: by default, one on each core or each Dask worker.

    By default, jobs of few `steps` in all are done in this process.
    """
    if steps < LONG_WORK and not (workers or scheduler):
        yield _OwnProcess()
        return
    pool = (
        _LocalPool(workers or usable_cores())
        if scheduler is None
        else _DaskPool(scheduler, workers)
    )
    try:
        yield pool
    finally:
        pool.close()


class _OwnProcess:
    def run(self, jobs: Sequence[Callable[[], Product]]) -> Iterator[tuple[int, Product | Failure]]:
        return enumerate(map(attempt, jobs))


class _LocalPool:
    """Worker processes with one job at a time each, so that a death is blamed on the right job."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._workers: list[WorkerProcess] = []

    def run(self, jobs: Sequence[Callable[[], Product]]) -> Iterator[tuple[int, Product | Failure]]:
        waiting = deque(range(len(jobs)))
        busy: dict[Any, int] = {}
        while waiting or busy:
            while waiting and len(busy) < self._size:
                worker = next((w for w in self._workers if w not in busy), None) or self._start()
                busy[worker] = waiting.popleft()
                worker.give(jobs[busy[worker]])
            for ready in wait(list(busy)):
                assert isinstance(ready, WorkerProcess)
                outcome = ready.outcome()
                if not ready.is_alive:
                    self._workers.remove(ready)
                    ready.close()
                yield busy.pop(ready), outcome

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()

    def _start(self) -> WorkerProcess:
        self._workers.append(WorkerProcess())
        return self._workers[-1]


class _DaskPool:
    """Each job is tied to one worker. Dask would hand a fatal job to one worker after another.

    A worker gets one job at a time, because its threads share the interpreter's lock.
    """

    def __init__(self, address: str, limit: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'hushnet[cluster]'") from None
        self._dask: Any = distributed
        self._address, self._limit = address, limit or MAX_WORKERS
        self._vetted: set[str] = set()
        # Dask's log repeats, with tracebacks, the errors that this class raises.
        for logger in ("distributed", "distributed.client"):
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        try:
            if not address.rpartition(":")[0]:
                raise ValueError(address)
            self._client = self._dask.Client(address, timeout=CONNECT_TIMEOUT)
        except (OSError, ValueError, RuntimeError, TypeError):
            raise InputError(
                f"no Dask scheduler answers at {address!r}; start one with `dask scheduler`, "
                "and give its address as in tcp://127.0.0.1:8786"
            ) from None

    def run(self, jobs: Sequence[Callable[[], Product]]) -> Iterator[tuple[int, Product | Failure]]:
        waiting = deque(range(len(jobs)))
        lost_once: set[int] = set()
        busy: dict[str, tuple[int, Any]] = {}
        while waiting or busy:
            with self._talking():
                workers = self._workers(patient=not busy)
                for worker in workers:
                    if waiting and worker not in busy and len(busy) < self._limit:
                        index = waiting.popleft()
                        job = pickle.dumps(jobs[index])
                        future = self._client.submit(
                            attempt_pickled, job, workers=[worker], pure=False
                        )
                        busy[worker] = index, future
                with suppress(TimeoutError):
                    self._dask.wait([future for _, future in busy.values()], 0.5, "FIRST_COMPLETED")
            for worker, (index, future) in list(busy.items()):
                if worker in workers and not future.done():
                    continue
                del busy[worker]
                with self._talking():
                    outcome = self._collect(future)
                if outcome or index in lost_once:
                    yield index, outcome[0] if outcome else Failure("two Dask workers died on it")
                else:  # the job may not be why its worker died, so it gets a second try
                    lost_once.add(index)
                    waiting.append(index)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_TIMEOUT)

    def _collect(self, future: Any) -> list[Any]:
        """A list of the job's one outcome, or an empty list if its worker died first."""
        try:
            if future.status == "finished":
                return [future.result(timeout=WORKER_PATIENCE)]
            error = future.exception() if future.status == "error" else None
            if error and not isinstance(error, self._dask.KilledWorker):
                return [Failure(f"Dask could not run it: {error}")]
        except TimeoutError:
            pass
        future.cancel()
        return []

    def _workers(self, patient: bool) -> list[str]:
        deadline = time.monotonic() + WORKER_PATIENCE
        while not (workers := sorted(self._client.nthreads())) and patient:
            if time.monotonic() > deadline:
                raise RunError(
                    f"Dask at {self._address} has had no worker for {WORKER_PATIENCE:g} s; "
                    f"start some with `dask worker {self._address}`, and run this again"
                )
            time.sleep(0.2)
        if new := [worker for worker in workers if worker not in self._vetted]:
            ours = version("hushnet")
            found = self._client.run(version, "hushnet", workers=new, on_error="return")
            for worker, theirs in found.items():
                # An OSError means that the worker has left, not that its version is wrong.
                if theirs != ours and not isinstance(theirs, OSError):
                    raise InputError(f"the Dask worker {worker} needs hushnet {ours}; install it")
            self._vetted.update(new)
        return workers

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:  # a lost connection shows as many unrelated errors
            raise RunError(
                f"lost the Dask scheduler at {self._address} ({type(error).__name__}); "
                "start it, and run this again"
            ) from None
