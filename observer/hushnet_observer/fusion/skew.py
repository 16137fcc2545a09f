"""When a sensor takes its samples, by the observer's clock."""

from collections import deque
from collections.abc import Iterable

from hushnet_observer.serving.checks import CLOCK_ERROR

WINDOW, FEWEST = 8, 4  # reports


class SensorClock:
    """Each report shows the latest time at which the sensor can have sampled step 0.

    The link only adds delay, so the earliest of the last few such times is the best measure.
    """

    def __init__(self, period: float, epochs: Iterable[float] = ()) -> None:
        self.epochs = deque(epochs, WINDOW)
        self._period = period
        self._last: tuple[int, float] | None = None

    @property
    def epoch(self) -> float | None:
        return min(self.epochs) if len(self.epochs) >= FEWEST else None

    def note(self, newest: int, now: float) -> None:
        last, self._last = self._last, (newest, now)
        epoch = now - newest * self._period
        # Reports that come faster than their samples are a backlog, and say nothing of a clock,
        # unless they are the promptest yet.
        shortest = 1 - 2 * CLOCK_ERROR
        is_backlog = last and now - last[1] < shortest * (newest - last[0]) * self._period
        if not is_backlog or epoch < min(self.epochs):
            self.epochs.append(epoch)
