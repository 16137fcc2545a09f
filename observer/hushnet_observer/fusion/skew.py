"""When a sensor takes its samples, by the observer's clock."""

import statistics
from collections import deque
from collections.abc import Iterable, Sequence

from hushnet_observer.serving.checks import CLOCK_ERROR

WINDOW, FEWEST = 8, 4  # reports


def middle_of(epochs: Sequence[float], period: float) -> float:
    """Sensors that each join within half a period of this stay within a period of each other.

    If they are further apart already, one of them is off, and must not draw the next along.
    """
    first, last = min(epochs), max(epochs)
    return (first + last) / 2 if last - first <= period else statistics.median(epochs)


class SensorClock:
    """Each report shows the latest time at which the sensor can have sampled step 0.

    The link only adds delay, so the earliest of the last few such times is the best measure.
    """

    def __init__(self, period: float, epochs: Iterable[float] = ()) -> None:
        self.epochs = deque(epochs, WINDOW)
        self.welcomed: float | None = None  # the epoch that its welcome implies
        self._period = period
        self._last: tuple[int, float] | None = None

    @property
    def epoch(self) -> float | None:
        return min(self.epochs) if len(self.epochs) >= FEWEST else None

    @property
    def likely_epoch(self) -> float | None:
        """The first few reports may all be retries, so until then the welcome counts too."""
        early = [self.welcomed] if self.welcomed is not None and self.epoch is None else []
        return min([*self.epochs, *early], default=None)

    def note(self, newest: int, now: float) -> None:
        last, self._last = self._last, (newest, now)
        epoch = now - newest * self._period
        # Reports that come faster than their samples are a backlog, and say nothing of a clock,
        # unless they are the promptest yet.
        shortest = 1 - 2 * CLOCK_ERROR
        is_backlog = last and now - last[1] < shortest * (newest - last[0]) * self._period
        if not is_backlog or epoch < min(self.epochs):
            self.epochs.append(epoch)
