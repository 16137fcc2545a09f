"""All that the hub's thread and the web thread share. Neither ever waits for the other.

Every value is immutable and is replaced by one assignment, and no key has two writers.
"""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

FORMAT = 1
FORGET_AFTER = 3.0  # seconds without a request, after which nobody is taken to be looking
MAX_VIEWS = 16


class View(NamedTuple):
    """One measurement channel and one state of one sensor."""

    sensor: str
    channel: int = 0
    state: int = 0


Topic = View | None  # None is the list of sensors


class Shelf:
    def __init__(self) -> None:
        self.ready: Mapping[Topic, bytes] = {}  # JSON, from the hub's thread
        self._asked: Mapping[Topic, float] = {}  # from the web thread
        self.on_close: Callable[[], None] = lambda: None  # the hub's thread calls it last of all

    def ask(self, topic: Topic) -> bool:
        """Note that a browser wants `topic`. False if MAX_VIEWS others are already wanted."""
        asked = self._recent()
        if topic is not None and len(asked.keys() - {None, topic}) >= MAX_VIEWS:
            return False
        self._asked = asked | {topic: time.monotonic()}
        return True

    def wanted(self) -> list[Topic]:
        return list(self._recent())

    def _recent(self) -> dict[Topic, float]:
        since = time.monotonic() - FORGET_AFTER
        return {topic: asked for topic, asked in self._asked.items() if asked > since}
