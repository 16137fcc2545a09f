"""What a link gives to the relay, and what the relay asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple


class Heard(NamedTuple):
    """An uplink. The link names its device; the payload has no say in that."""

    name: str
    payload: bytes
    route: str = ""  # what the link needs to answer it
    stamp: float | None = None  # when a network server heard it, by that server's clock
    counter: int | None = None  # the network's frame counter


class DeviceLink(ABC):
    """The devices' side of a bridge. A link that is down loses what it is given."""

    queued = False  # whether a downlink waits in a network's queue for its device's next uplink
    failure: Exception | None = None  # set by a link that trying again cannot mend

    @abstractmethod
    def start(self, deliver: Callable[[Heard], None]) -> None:
        """Connect and stay connected, calling `deliver` from a thread of the link's own."""

    @abstractmethod
    def send(self, route: str, payload: bytes, keep: float) -> None:
        """Send a downlink, which may wait in a queue for `keep` seconds."""

    def withdraw(self, route: str) -> None:  # noqa: B027
        """Empty a device's queue, in a network that cannot do so when `keep` has passed."""

    @abstractmethod
    def close(self) -> None: ...
