"""What crosses the link, seen from outside the sensor and the observer."""

import math

from hushnet.runs.in_memory import MemoryConnection
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import Boxes, Bundle, ProtocolError, Report, reports_in


class Tap:
    """It holds every frame and batch to the declared limits, and notes which reports arrive."""

    def __init__(self, abilities):
        self.frame = abilities.frame if abilities else math.inf
        self.boxes = abilities.boxes if abilities else math.inf
        self.sent = []  # each message with reports, and its frames
        self.arrived = {}  # frame -> when it first reached the observer

    @property
    def numbered(self):
        """How many reports left in the short form."""
        return sum(0xA0 <= frames[0][0] < 0xC0 for _, frames in self.sent)

    @property
    def has_parts(self):
        return any(len(frames) > 1 for _, frames in self.sent)

    def heard(self):
        """Each report that reached the observer whole, and when."""
        for message, frames in self.sent:
            if all(frame in self.arrived for frame in frames):
                time = max(self.arrived[frame] for frame in frames)
                yield from ((report, time) for report in reports_in(message))


class TappedConnection(MemoryConnection):
    def __init__(self, tap, hub, address):
        super().__init__(hub, lambda: 0.0, address)
        self._tap = tap

    def exchange(self, payload, note):
        downlink, reply = super().exchange(payload, note)
        assert max(len(payload), len(downlink)) <= self._tap.frame, "a message is over the frame"
        self._tap.arrived.setdefault(payload, note.now)
        return downlink, reply


class TappedCodec(CompactCodec):
    """The sensor's end."""

    def __init__(self, tap):
        super().__init__()
        self._tap = tap

    def send(self, message, now):
        frames = super().send(message, now)
        if isinstance(message, Report | Bundle):
            self._tap.sent.append((message, frames))
        return frames

    def decode_downlink(self, data):
        try:
            message = super().decode_downlink(data)
        except ProtocolError as error:
            raise AssertionError(f"the observer sent a malformed message: {error}") from None
        if isinstance(message, Boxes) and message.cells:
            assert message.offset + len(message.cells) <= self._tap.boxes, "too many boxes"
        return message
