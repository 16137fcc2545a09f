"""The core of every bridge. It has no socket and no clock, and knows nothing of any one link.

The caller gives it each message and each new connection to the observer, with the time. It calls
`advance` after that, and at `wake_at`.
"""

import math
from collections.abc import Iterable

import structlog

from hushnet.service.bridges.lane import Lane, ObserverSide
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.service.bridges.tally import BridgeTally
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.registry import format_of
from hushnet_protocol.limits import MAX_FRAME, NAME_RULE, is_valid_name

log = structlog.get_logger()


class Relay:
    def __init__(self, link: DeviceLink, observer: ObserverSide, max_devices: int) -> None:
        self.tally = BridgeTally()
        self._link, self._observer, self._max_devices = link, observer, max_devices
        self._lanes: dict[str, Lane] = {}
        self._due: dict[str, float] = {}  # when to advance each lane that has something to do

    @property
    def wake_at(self) -> float:
        return min(self._due.values(), default=math.inf)

    def hear(self, heard: Heard, arrived: float, now: float) -> None:
        name = heard.name
        if not is_valid_name(name):
            self.tally.drop(f"a device's name must be {NAME_RULE}", ascii(name))
        elif len(heard.payload) > MAX_FRAME or format_of(heard.payload) is not CompactCodec:
            # The observer would refuse it, which stops the device. And it takes the name in a
            # hello of version 1 from the payload.
            self.tally.drop(f"it is no compact uplink of up to {MAX_FRAME} bytes", name)
        elif lane := self._lane_of(heard, now):
            lane.hear(heard, arrived, now)
            self._due[name] = -math.inf

    def answer(self, name: str, payload: bytes, arrived: float) -> None:
        if len(payload) > MAX_FRAME:
            self.tally.drop(f"it is a downlink of over {MAX_FRAME} bytes", name)
        elif lane := self._lanes.get(name):
            lane.answer(payload, arrived)
            self._due[name] = -math.inf

    def connected(self, name: str) -> None:
        """The observer's side, which had turned down an uplink of this device, can take it now."""
        self._due[name] = -math.inf

    def advance(self, now: float) -> None:
        for name in [name for name, due in self._due.items() if due <= now]:
            (lane := self._lanes[name]).advance(now)
            self._due[name] = lane.wake_at
            if self._due[name] == math.inf:
                del self._due[name]

    def _lane_of(self, heard: Heard, now: float) -> Lane | None:
        """A new device takes the name or the room of another only if that one is abandoned."""
        namesake = self._lanes.get(heard.name)
        if namesake and namesake.route == heard.route:
            return namesake
        if namesake and not self._evict_one([namesake], now):
            self.tally.drop("a device of another application has its name", heard.route)
        elif len(self._lanes) == self._max_devices and not self._evict_one(
            self._lanes.values(), now
        ):
            self.tally.drop("the bridge is full; raise --max-devices", heard.name)
        else:
            log.info("heard a device", device=heard.name)
            lane = self._lanes[heard.name] = Lane(heard, self._link, self._observer, self.tally)
            return lane
        return None

    def _evict_one(self, lanes: Iterable[Lane], now: float) -> bool:
        if lane := next((each for each in lanes if each.is_abandoned(now)), None):
            self._observer.hang_up(lane.name)
            del self._lanes[lane.name]
            self._due.pop(lane.name, None)
        return lane is not None
