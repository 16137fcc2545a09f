"""Jobs that are started ahead of need, for a study whose later runs depend on its earlier ones.

with open_crew(size, warm_up) as crew:
    later = crew.start(functools.partial(work, setting))
    ...
    result = later()

This process is one of the crew. It does any job that no worker has taken by the time its result
is wanted, so nothing waits for a worker to start, and a worker's death loses nothing.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

from hushnet.studies.worker_process import Failure, Product, WorkerProcess, attempt


class _Task:
    def __init__(self, job: Callable[[], Any]) -> None:
        self.job = job
        self.outcome: Any = Failure("it was not done")
        self.ended = threading.Event()
        self._taken = threading.Lock()

    def take(self) -> bool:
        """True for the first one who asks, who must then do it."""
        return self._taken.acquire(blocking=False)

    def end(self, outcome: Any) -> None:
        self.outcome = outcome
        self.ended.set()


class Crew:
    """With no workers, each job is done when its result is first wanted."""

    def __init__(self) -> None:
        self._for_workers: SimpleQueue[_Task | None] = SimpleQueue()
        self._for_idle_time: deque[_Task] = deque()

    def start(self, job: Callable[[], Product]) -> Callable[[], Product]:
        """The job must pickle. What is returned gives its result, or raises its error."""
        task = _Task(job)
        self._for_workers.put(task)
        self._for_idle_time.append(task)
        return partial(self._result, task)

    @contextmanager
    def worker(self, warm_up: Callable[[], None]) -> Iterator[None]:
        process = WorkerProcess()
        feeder = threading.Thread(target=self._feed, args=(process, warm_up), daemon=True)
        feeder.start()
        try:
            yield
        finally:
            process.kill()
            while feeder.is_alive():  # any feeder may be the one that takes this
                self._for_workers.put(None)
                feeder.join(0.01)
            process.close()

    def _feed(self, process: WorkerProcess, warm_up: Callable[[], None]) -> None:
        def ask(job: Callable[[], Any]) -> Any:
            process.give(job)
            return process.outcome()

        ask(warm_up)
        while process.is_alive and (task := self._for_workers.get()):
            if task.take():
                task.end(attempt(partial(ask, task.job)))

    def _result(self, task: _Task) -> Any:
        if not task.take():
            while self._for_idle_time and not task.ended.is_set():
                if (other := self._for_idle_time.popleft()).take():
                    other.end(attempt(other.job))
            task.ended.wait()
        if isinstance(task.outcome, Failure):
            try:
                task.outcome = task.job()
            finally:
                task.ended.set()
        return task.outcome


@contextmanager
def open_crew(size: int, warm_up: Callable[[], None]) -> Iterator[Crew]:
    """`size` counts this process. A worker takes no job before it has done `warm_up`."""
    crew = Crew()
    with ExitStack() as workers:
        for _ in range(size - 1):
            workers.enter_context(crew.worker(warm_up))
        yield crew
