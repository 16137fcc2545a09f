"""Which of a model's channels each sensor measures."""

import math
from collections.abc import Iterable, Mapping, Sequence

from hushnet_observer.evidence import Evidence, Status
from hushnet_protocol.geometry import Vector

# A step has the first of these that any sensor's sample has.
_PRECEDENCE = (
    *(Status.FORCED, Status.EVENT, Status.SILENT, Status.SKIPPED),
    *(Status.UNKNOWN, Status.LOST, Status.MISSING),
)


class ChannelLayout:
    def __init__(self, sensors: Mapping[str, Sequence[int]]) -> None:
        """Every channel must belong to one sensor. The sensors are ordered by their channels."""
        names = sorted(sensors, key=lambda name: min(sensors[name]))
        self.channels = {name: tuple(sensors[name]) for name in names}
        self._size = sum(map(len, self.channels.values()))

    def part(self, name: str, whole: Sequence[float] | None) -> Vector | None:
        """One sensor's entries of a vector, or None if it has none of them."""
        part = tuple(whole[channel] for channel in self.channels[name]) if whole else ()
        return None if all(map(math.isnan, part)) else part

    def whole(self, parts: Iterable[Vector | None]) -> Vector | None:
        """One vector from a part for each sensor, with NaN for those that have none."""
        whole: list[float] = []
        for channels, part in zip(self.channels.values(), parts, strict=True):
            if part:
                whole = whole or [math.nan] * self._size
                for channel, entry in zip(channels, part, strict=False):
                    whole[channel] = entry
        return tuple(whole) or None

    def merged(self, said: Sequence[Evidence]) -> Evidence:
        """One step's evidence, from that of each sensor."""
        statuses, values, centres = zip(*said, strict=True)
        status = next(each for each in _PRECEDENCE if each in statuses)
        return Evidence(status, self.whole(values), self.whole(centres))
