"""A loop that runs beside a test."""

import threading
from collections.abc import Callable


class Background:
    """Calls `step`, which must return soon, until it is stopped or `step` raises."""

    def __init__(self, step: Callable[[], None]) -> None:
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[step], daemon=True)
        self._thread.start()

    def check(self) -> None:
        """Raise in the test's thread what the loop has raised."""
        if error := self._error:
            self._error = None
            raise error

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self.check()

    def _run(self, step: Callable[[], None]) -> None:
        try:
            while not self._stopping.is_set():
                step()
        except Exception as error:
            self._error = error
