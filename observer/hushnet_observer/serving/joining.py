"""The steps that a sensor is told to start at. It starts to sample when a welcome reaches it."""

from collections.abc import Sequence

from hushnet_observer.serving.checks import MAX_JUMP
from hushnet_observer.serving.sensor_clock import SensorClock
from hushnet_observer.strategies.plan import Schedule
from hushnet_observer.track import Track
from hushnet_protocol.messages import Report


class Joining:
    """For a sensor that has its track to itself. `known` is its schedule so far, if any."""

    def __init__(self, track: Track, clock: SensorClock) -> None:
        self.track, self.clock = track, clock
        self._has_told = False  # since the observer started

    def start(self, known: Schedule | None, now: float) -> tuple[int, int]:
        """A welcome's `resume` and `present`, for a sensor that has just started."""
        self._has_told = False
        return self.repeat(known, now)

    def repeat(self, known: Schedule | None, now: float) -> tuple[int, int]:
        """A first welcome may be lost. Its repeat is the same, for parts and queues to match it."""
        if not self._has_told:
            resume = self.track.next_step
            missed = known.step_at(now) + 1 - resume if known else 0
            present, self._has_told = resume + min(max(missed, 0), MAX_JUMP), True
            # The step is rounded up, and a sensor must not gain one with each restart.
            self.clock.start(resume, present, max(now, known.arrival(present)) if known else now)
        return self.clock.resume, self.clock.present

    def expect(self, first: int, now: float) -> None:
        """Reports have come that begin at `first`, and have not been looked at yet."""

    def reported(self, reports: Sequence[Report], newest: int, now: float) -> None:
        """New steps are about to be confirmed, by a sensor that has sampled the step `newest`."""
        self.clock.note(reports, newest, now)
