"""The readings that a simulated sensor keeps for the simulation channel."""

from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.simulation.channel import Reading

SKIPPED_READINGS = 256  # that a resumed sensor shows, so that the observer can recognise its input


class Readings:
    def __init__(self, first: int = 0, skipped: list[Reading] | None = None) -> None:
        """`skipped` are those just before `first`, the step at which the sensor starts."""
        self._resumed_at = self._first = first
        self._skipped = skipped or []
        self._held: list[Reading] = []

    def add(self, reading: Reading) -> None:
        self._held.append(reading)

    def forget_before(self, step: int) -> None:
        """They go once they are half of those held, so that few are moved."""
        if 2 * (count := step - self._first) > len(self._held):
            self._first += min(count, len(self._held))
            del self._held[:count]

    def between(self, first: int, end: int) -> tuple[int, list[Reading]]:
        """Those that are still held, and the step of the first."""
        if first < self._first or first < end - MAX_SPAN:
            first = max(self._first, end - MAX_SPAN)
        readings = self._held[first - self._first : end - self._first] if first < end else []
        if first == self._resumed_at and (room := MAX_SPAN - len(readings)):
            shown = self._skipped[-room:]
            return first - len(shown), shown + readings
        return first, readings
