"""When a sensor takes its samples, by the observer's clock. An epoch is the time of step 0."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from hushnet_observer.serving.checks import CLOCK_ERROR
from hushnet_protocol.messages import Report

WINDOW, FEWEST = 8, 4  # reports


class SensorClock:
    """Each report shows the latest time at which the sensor can have sampled step 0.

    The link only adds delay, so the earliest of the last few such times is the best measure.
    """

    def __init__(self, period: float, assumed: float | None = None) -> None:
        self.epochs = deque[float](maxlen=WINDOW)
        self.resume = self.present = 0  # as told to the sensor when it started
        self._period = period
        self._assumed = assumed  # the epoch by its welcome, or from before the observer restarted
        self._last: tuple[int, float] | None = None
        self._telling = 0  # reports that were no backlog

    @property
    def epoch(self) -> float | None:
        return min(self.epochs) if len(self.epochs) >= FEWEST else None

    @property
    def likely_epoch(self) -> float | None:
        """The first few reports may all be retries, so until then the assumed epoch counts too."""
        early = [] if self._assumed is None else [self._assumed]
        return min([*self.epochs, *early], default=None)

    def start(self, resume: int, present: int, at: float) -> None:
        """It is welcomed, and taken to be live and to sample `present` then, until it reports."""
        self.epochs.clear()
        self.resume, self.present, self._last, self._telling = resume, present, None, 0
        self._assumed = at - present * self._period

    def note(self, reports: Sequence[Report], newest: int, now: float) -> None:
        replays = reports[0].first < self.present and not any(gap.lost for gap in reports[0].gaps)
        if replays and not self.epochs and self._assumed is not None:
            self._assumed += (self.present - self.resume) * self._period
        last, self._last = self._last, (newest, now)
        epoch = now - newest * self._period
        # Reports that come faster than their samples are a backlog, and say nothing of a clock,
        # unless they are the promptest yet.
        shortest = 1 - 2 * CLOCK_ERROR
        is_backlog = last and now - last[1] < shortest * (newest - last[0]) * self._period
        if not is_backlog or epoch < min(self.epochs):
            self.epochs.append(epoch)
        self._telling += not is_backlog
        if self._telling >= FEWEST:
            self._assumed = None

    def state(self) -> dict[str, Any]:
        return {"epochs": list(self.epochs), "start": (self.resume, self.present, self._assumed)}

    def load(self, state: dict[str, Any]) -> None:
        self.epochs.extend(state["epochs"])
        self.resume, self.present, self._assumed = state["start"]
