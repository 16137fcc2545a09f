"""What a device's earlier uplinks say about its next: whether it is a copy, or has been delayed."""

import math
from collections import deque

from hushnet.service.bridges.link import Heard

REMEMBERED = 16  # uplinks, and tokens
LAGS = 4


class NetworkRecord:
    """The time stamps and counters that a network server has put on one device's uplinks."""

    def __init__(self) -> None:
        self._seen: deque[Heard] = deque(maxlen=REMEMBERED)
        self._lags: deque[float] = deque(maxlen=LAGS)
        self._newest = -math.inf

    def is_copy(self, heard: Heard) -> bool:
        """A device's own repeat has a new counter, and a broker's copy does not."""
        if heard.counter is None:
            return False
        if heard in self._seen:
            return True
        self._seen.append(heard)
        return False

    def delay(self, heard: Heard, now: float) -> float:
        """How much longer this uplink took than the quickest of the last few.

        The server's clock need not agree with ours, and if it jumps, only those few are misjudged.
        """
        if heard.stamp is None or heard.stamp == self._newest:
            return 0.0
        self._newest = heard.stamp
        self._lags.append(lag := now - heard.stamp)
        return lag - min(self._lags)


class Tokens:
    """The tokens of a device's hellos. Each start of the device draws a new one."""

    def __init__(self) -> None:
        self.current: int | None = None
        self._retired: deque[int] = deque(maxlen=REMEMBERED)
        self._insisting_since = math.inf

    def admit(self, token: int, now: float, lifetime: float) -> bool:
        """False for a hello from before the device's latest start.

        Should the old token be the live one after all, its device goes on repeating it. So it is
        believed once nothing else has been heard for a lifetime.
        """
        if token != self.current:
            if token in self._retired:
                self._insisting_since = min(self._insisting_since, now)
                if now - self._insisting_since <= lifetime:
                    return False
            if self.current is not None:
                self._retired.append(self.current)
            self.current = token
        self.confirm()
        return True

    def confirm(self) -> None:
        """The device has sent something other than an old hello."""
        self._insisting_since = math.inf
