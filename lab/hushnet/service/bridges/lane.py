"""One device's way through a bridge, and the three duties that docs/compact.md gives it there.

Messages past their lifetime are dropped, and so are those from before the device's latest start.
An answer is held while the device dozes. The lifetime and the doze are read from the welcome.
"""

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple, Protocol

from hushnet.service.bridges.class_a import QueuePlanner
from hushnet.service.bridges.history import NetworkRecord, Tokens
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.service.bridges.tally import BridgeTally
from hushnet_protocol.formats.compact.codec import REJOIN, CompactCodec
from hushnet_protocol.messages import Hello, ProtocolError, Reason, Refusal, Rules, Stray, Welcome

ASSUMED_LIFETIME = 10.0  # seconds, until a welcome states one
MOST_WAITING = 64  # messages each way
# Seconds after an uplink at which a device with an unknown doze is told to rejoin: 0.01 to 57.
REJOIN_DELAYS = tuple(0.01 * 2 ** (n / 2) for n in range(26))


class ObserverSide(Protocol):
    """The observer's side of a bridge: a connection for each device."""

    def send(self, name: str, payload: bytes) -> bool:
        """False if the device has no connection yet. The message is then not queued."""

    def hang_up(self, name: str) -> None:
        """Close the device's connection, with all that waits in it."""


class Waiting(NamedTuple):
    payload: bytes
    sent: float


class Lane:
    def __init__(
        self, first: Heard, link: DeviceLink, observer: ObserverSide, tally: BridgeTally
    ) -> None:
        self.name, self.route = first.name, first.route
        self.heard_at = -math.inf
        self.rules: Rules | None = None
        self._link, self._observer, self._tally = link, observer, tally
        self._uplinks: deque[Waiting] = deque()
        self._downlinks: deque[Waiting] = deque()
        # The uplinks' codec never sees a welcome, so it reads hellos and skips reports.
        self._uplink_codec, self._downlink_codec = CompactCodec(), CompactCodec()
        self._record, self._tokens = NetworkRecord(), Tokens()
        self._queue = QueuePlanner() if link.queued else None
        self._started_at = -math.inf  # when the first hello with the current token was sent
        self._has_joined, self._is_malformed = True, False
        self._unanswered_since = math.inf
        self._latest_report, self._was_answered = b"", False
        self._rejoins: deque[float] = deque()  # when to send each

    @property
    def lifetime(self) -> float:
        return self.rules.lifetime_ms / 1000 if self.rules else ASSUMED_LIFETIME

    @property
    def wake_at(self) -> float:
        """When `advance` is next due. It is also due when the device's connection comes up."""
        return min(
            self._uplinks[0].sent + self.lifetime if self._uplinks else math.inf,
            self._listens_at if self._downlinks else math.inf,
            self._rejoins[0] if self._rejoins else math.inf,
            self._queue.expires_at if self._queue else math.inf,
            self._unanswered_since + self.lifetime,
        )

    def is_abandoned(self, now: float) -> bool:
        """Whether the device has been silent for longer than its rules allow."""
        return now > self.heard_at + self._longest_silence + self.lifetime

    def hear(self, heard: Heard, arrived: float, now: float) -> None:
        """Take an uplink that has been in this machine since `arrived`, at the earliest."""
        if self._record.is_copy(heard):
            return self._drop("it is a copy")
        sent = arrived - self._record.delay(heard, arrived)
        if now >= sent + self.lifetime:
            return self._drop("its lifetime is over")
        message = None
        with suppress(ProtocolError):  # the observer will refuse it, and say why
            message = self._uplink_codec.decode_uplink(heard.payload)
        is_current = sent >= self._started_at
        if not is_current or (isinstance(message, Hello) and not self._greet(message, sent, now)):
            return self._drop("the device has restarted since")
        self._rejoins.clear()
        if isinstance(message, Stray):
            self._note_report(heard.payload, now)
        self.heard_at, self._was_answered = now, False
        if self._queue:
            self._queue.heard(now)
        return self._add(self._uplinks, Waiting(heard.payload, sent))

    def answer(self, payload: bytes, arrived: float) -> None:
        """Take a downlink. An empty one only shows that the observer is there."""
        self._unanswered_since = math.inf
        if not payload:
            return
        message = None
        with suppress(ProtocolError):
            message = self._downlink_codec.decode_downlink(payload)
        if isinstance(message, Welcome):
            self.rules = message.rules
        was_malformed = self._is_malformed
        self._is_malformed = isinstance(message, Refusal) and message.reason is Reason.MALFORMED
        if self._is_malformed and not was_malformed:
            # A refusal stops the device, and the fault may be the link's: noise can pass a CRC.
            # If the fault is the device's, its repeat is refused too.
            self._drop("it refuses an uplink that the link may have damaged")
        else:
            self._add(self._downlinks, Waiting(payload, arrived))

    def advance(self, now: float) -> None:
        if now >= self._unanswered_since + self.lifetime:
            # The connection may have stalled, and what is still in it is too old to deliver.
            self._observer.hang_up(self.name)
            self._unanswered_since = math.inf
        while self._has_live(self._uplinks, now) and self._pass_up(self._uplinks[0]):
            self._uplinks.popleft()
        while self._has_live(self._downlinks, now) and now >= self._listens_at:
            self._pass_down(self._downlinks.popleft(), now)
        while self._rejoins and now >= self._rejoins[0]:
            self._rejoins.popleft()
            self._link.send(self.route, bytes([REJOIN]), self.lifetime)
        if self._queue and now >= self._queue.expires_at:
            self._queue.expires_at = math.inf
            self._link.withdraw(self.route)

    @property
    def _longest_silence(self) -> float:
        rules = self.rules
        return (rules.max_silence + rules.delay) * rules.sample_time if rules else 0.0

    @property
    def _listens_at(self) -> float:
        """When the device wakes. A network with a queue times the answer itself."""
        dozes = self._has_joined and not self._queue
        return self.heard_at + (self.rules.doze_us / 1e6 if self.rules and dozes else 0.0)

    def _greet(self, hello: Hello, sent: float, now: float) -> bool:
        before = self._tokens.current
        if not self._tokens.admit(hello.token, now, self.lifetime):
            return False
        if hello.token != before:
            self._started_at, self._has_joined = sent, hello.attempt > 0
            if before is not None:
                self._uplinks.clear()
                self._downlinks.clear()
        return True

    def _note_report(self, payload: bytes, now: float) -> None:
        self._tokens.confirm()
        if (
            payload == self._latest_report
            and self._was_answered
            and not (self.rules or self._queue)
        ):
            # The device joined before this bridge started, and may be dozing through its answers.
            # Only a welcome tells for how long, so call for one until the device is awake.
            self._rejoins.extend(now + delay for delay in REJOIN_DELAYS)
        self._latest_report, self._has_joined = payload, True

    def _pass_up(self, uplink: Waiting) -> bool:
        if not self._observer.send(self.name, uplink.payload):
            return False
        self._tally["uplinks"] += 1
        if self.rules and not self.rules.listen_every:
            self._unanswered_since = min(self._unanswered_since, self.heard_at)
        return True

    def _pass_down(self, downlink: Waiting, now: float) -> None:
        left = downlink.sent + self.lifetime - now
        if downlink.payload[0] == REJOIN and self.rules and self.rules.listen_every:
            # A rejoin is harmless at any age, and no repeat will fetch it: only the next report.
            left += self._longest_silence
        keep = self._queue.keep(downlink.payload, now, left) if self._queue else left
        if keep is None:
            return self._drop("the device hears one downlink for each uplink")
        self._tally["downlinks"] += 1
        self._was_answered = True
        return self._link.send(self.route, downlink.payload, keep)

    def _add(self, waiting: deque[Waiting], message: Waiting) -> None:
        if len(waiting) == MOST_WAITING:
            waiting.popleft()
            self._drop(f"{MOST_WAITING} newer ones are waiting")
        waiting.append(message)

    def _has_live(self, waiting: deque[Waiting], now: float) -> bool:
        while waiting and now >= waiting[0].sent + self.lifetime:
            waiting.popleft()
            self._drop("its lifetime is over")
        return bool(waiting)

    def _drop(self, why: str) -> None:
        self._tally.drop(why, self.name)
