"""How long an answer may wait in a LoRaWAN network's queue.

A Class A device hears one downlink after each uplink, the oldest in its queue. An answer that
misses its own uplink's window leaves with the next, which is the device's repeat.
"""

import math

from hushnet_protocol.formats.compact.codec import DOWN_PART, LAST_DOWN_PART

WINDOWS_END = 17.0  # seconds after an uplink: the longest RX1 delay is 15, and RX2 follows it
BACK_OFF_GROWTH = 4  # a sensor's pause doubles, and its random spread can double it again


class QueuePlanner:
    """It allows one answer for each uplink, so that the device's queue cannot grow."""

    def __init__(self) -> None:
        self.expires_at = math.inf  # of the latest answer, until it is withdrawn
        self._heard_at = self._pause = self._retry_pause = 0.0
        self._may_answer = False
        self._latest = b""
        self._good_until = -math.inf  # how long the latest answer can wait for a repeat

    def heard(self, now: float) -> None:
        self._pause, self._heard_at = now - self._heard_at, now
        self._may_answer = True

    def keep(self, answer: bytes, now: float, lifetime: float) -> float | None:
        """The seconds for which this answer may wait, or None if it is not to be queued."""
        if not self._may_answer:
            return None
        is_repeat, self._latest, self._may_answer = answer == self._latest, answer, False
        if is_repeat:
            self._retry_pause = max(self._retry_pause, self._pause)
        elif answer[0] not in (DOWN_PART, LAST_DOWN_PART):
            self._retry_pause = 0.0
        if is_repeat and self._heard_at <= self._good_until:
            # The first copy may be leaving right now. If this one stayed, it would take the next
            # answer's window, and every answer after that would be late too.
            keep, self._good_until = min(WINDOWS_END, lifetime), -math.inf
        else:
            # A device that has backed off for longer than a lifetime would never hear an answer.
            # Outliving it is safe here: a queue keeps its order, so no later answer can overtake
            # this one, and the device cannot come round to the same short number without them.
            keep = max(lifetime, BACK_OFF_GROWTH * self._retry_pause)
            self._good_until = now + keep
        self.expires_at = now + keep
        return keep
