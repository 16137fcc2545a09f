"""The order in which sensors on the virtual clock take their turns.

Each sensor runs its own clock as fast as it can, and one sensor's boxes depend on what the others
have reported by then. So a turn is held until no other sensor can still come with an earlier one.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hushnet_protocol.simulation.channel import Attach, Note

# Before any virtual time come the stages of a start, so that all sensors start together.
UNSEEN, ATTACHING, ATTACHED = -3e300, -2e300, -1e300


class Turn(NamedTuple):
    """A message, as the hub's `deliver` takes it."""

    address: bytes
    payload: bytes
    note: Attach | Note
    owner: str | None

    @property
    def identity(self) -> tuple[bytes, int]:
        return self.address, self.note.turn if isinstance(self.note, Note) else 0


@dataclass
class _Place:
    time: float  # on the shared clock; the sensor's later turns are no earlier
    heard_at: float  # by the real clock
    turn: Turn | None = None


class Lockstep:
    def __init__(self, names: Sequence[str], grace: float) -> None:
        """A sensor that shows no life for `grace` real seconds is left behind."""
        self._rank = {name: rank for rank, name in enumerate(names)}
        self._grace = grace
        self._places: dict[str, _Place] = {}
        self._heard_at = -math.inf

    def is_deserted(self, now: float) -> bool:
        """Whether the shared clock has stopped, for want of any sensor to move it."""
        return now - self._heard_at > self._grace

    def hold(self, name: str, turn: Turn, time: float, now: float, absent: Iterable[str]) -> None:
        """The first sensor to come also waits for those that are `absent`."""
        if not self._places:
            self._places = {each: _Place(UNSEEN, now) for each in absent}
        self._places[name] = _Place(time, now, turn)
        self._heard_at = now

    def is_held(self, name: str, turn: Turn) -> bool:
        """Whether this is a repeat of a turn that is waiting."""
        held = self._places[name].turn if name in self._places else None
        return held is not None and held.identity == turn.identity

    def hear(self, name: str, now: float) -> None:
        self._heard_at = now
        if name in self._places:
            self._places[name].heard_at = now

    def leave(self, name: str) -> None:
        self._places.pop(name, None)

    def leave_unseen(self, name: str) -> None:
        """A sensor whose samples have ended is not awaited, unless it has come again."""
        if name in self._places and self._places[name].time == UNSEEN:
            del self._places[name]

    def expire(self, now: float) -> list[str]:
        """Stop waiting for the sensors that have gone quiet, and return their names."""
        gone = [name for name, each in self._places.items() if now - each.heard_at > self._grace]
        for name in gone:
            del self._places[name]
        return gone

    @property
    def is_ready(self) -> bool:
        return bool(self._places and self._first().turn)

    @property
    def is_holding(self) -> bool:
        return any(place.turn for place in self._places.values())

    def take(self) -> Turn:
        place = self._first()
        turn, place.turn, place.time = place.turn, None, max(place.time, ATTACHED)
        assert turn is not None
        return turn

    def _first(self) -> _Place:
        places = self._places
        return places[min(places, key=lambda name: (places[name].time, self._rank[name]))]
