"""When a hub sweeps its roster and makes the saves that the protocol does not demand."""

from collections.abc import Callable, Iterator

from hushnet_observer.serving.hub import Hub

SWEEP_EVERY = 0.1  # seconds between two rounds, at least
SWEEP_EACH = 2e-4  # and for each sensor
SWEEP_TIME = 0.002  # seconds at a time
SAVE_SHARE = 0.25  # of the time, at most
BUSY_SHARE = 0.02  # of the time, for each of the two chores while the hub is behind
BEHIND = 0.03  # seconds that a sensor has waited for its turn


class Chores:
    """Each is done in short pieces. A hub that is behind puts it off, but not for ever."""

    def __init__(self, hub: Hub, clock: Callable[[], float]) -> None:
        self._hub, self._clock = hub, clock
        self._sweep: Iterator[None] | None = None  # the round that is under way
        self._sweep_at = self._sweep_anyway_at = self._save_at = self._save_anyway_at = 0.0

    @property
    def wake_at(self) -> float:
        return min(self._sweep_at, max(self._save_at, self._hub.roster.save_at))

    def work(self) -> None:
        hub, now = self._hub, self._clock()
        has_time = now - hub.waiting_since < BEHIND
        if now >= self._sweep_at and (has_time or now >= self._sweep_anyway_at):
            self._sweep = self._sweep or hub.sweep()
            if not any(self._clock() > now + SWEEP_TIME for _ in self._sweep):
                self._sweep = None
                self._sweep_at = now + max(SWEEP_EVERY, SWEEP_EACH * len(hub.roster.members))
            self._sweep_anyway_at = now + (self._clock() - now) / BUSY_SHARE
        elif now >= (self._save_at if has_time else self._save_anyway_at):
            hub.roster.save_oldest(now)
            took = self._clock() - now
            self._save_at, self._save_anyway_at = now + took / SAVE_SHARE, now + took / BUSY_SHARE
