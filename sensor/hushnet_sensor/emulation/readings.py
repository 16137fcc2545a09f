"""The readings that a simulated sensor keeps for the simulation channel."""

from collections import deque

from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.simulation.channel import Reading

SKIPPED_READINGS = 256  # that a resumed sensor shows, so that the observer can recognise its input


class Readings:
    def __init__(self, first: int = 0, skipped: list[Reading] | None = None) -> None:
        """`skipped` are those just before `first`, the step at which the sensor starts."""
        self._resumed_at = self._first = first
        self._skipped = skipped or []
        self._held: deque[Reading] = deque()

    def add(self, reading: Reading) -> None:
        self._held.append(reading)

    def forget_before(self, step: int) -> None:
        while self._held and self._first < step:
            self._held.popleft()
            self._first += 1

    def between(self, first: int, end: int) -> tuple[int, list[Reading]]:
        """Those that are still held, and the step of the first."""
        first = max(first, self._first, end - MAX_SPAN)
        end = min(end, self._first + len(self._held))
        readings = [self._held[step - self._first] for step in range(first, end)]
        if first == self._resumed_at and (room := MAX_SPAN - len(readings)):
            shown = self._skipped[-room:]
            return first - len(shown), shown + readings
        return first, readings
