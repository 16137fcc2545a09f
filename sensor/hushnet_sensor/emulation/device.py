"""The event loop that joins a sensor's state machine to its samples, its radio and the link.

The loop is the same under both clocks and on both transports. Only the `Wire` differs.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.messages import Cause, ProtocolError, Reason, Report, Uplink
from hushnet_protocol.simulation.channel import Reading, Setup, Telemetry
from hushnet_protocol.simulation.timing import Framing
from hushnet_sensor.emulation.clocks import Wire
from hushnet_sensor.emulation.faults import Direction
from hushnet_sensor.emulation.transceiver import Transceiver
from hushnet_sensor.logs import warn
from hushnet_sensor.machine import Sensor, SensorError

SOURCE_RETRY = 0.005  # seconds until a late sample is looked for again
DISPLAYED_READINGS = 256
SKIPPED_READINGS = 256  # that a resumed sensor shows, so that the observer can recognise its input
GRACE = 2.0  # seconds in which a stopped sensor tries to confirm its last steps
MOST_FAILURES = 20_000  # time-outs in a row after the last sample, so that a virtual run ends


class NotReady(Exception):
    """The source has not produced its next sample yet."""


class Source(Protocol):
    live: bool

    def seek(self, step: int, channels: int) -> list[Reading]:
        """Called once, before the first read. Returns the last readings that it skipped, if any."""

    def read(self) -> Reading | None:
        """The next sample, or None at the end. May raise NotReady."""


class Device:
    def __init__(
        self,
        name: str,
        token: int,
        setup: Setup,
        source: Source,
        wire: Wire,
        framing: Framing,
        codec: Codec,
    ) -> None:
        self.sensor = Sensor(
            name, token, live=source.live, buffer=setup.buffer, timeout=setup.timeout
        )
        self.radio = Transceiver(setup.radio, framing, setup.ledger.copy(), setup.faults.latency)
        self.now = self.radio.free_at
        self._setup = setup
        self._source = source
        self._wire = wire
        self._codec = codec
        self._up = Direction(setup.faults, setup.seed, name, "up")
        self._down = Direction(setup.faults, setup.seed, name, "down")

        self._queue: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order = itertools.count()  # ties run in the order in which they were scheduled
        self._held: deque[bytes] = deque()  # downlinks that wait for the radio to listen
        self._uplinks = 0
        self._epoch: float | None = None  # when step 0 was, or would have been, sampled
        self._sample_at = math.inf
        self._readings: deque[Reading] = deque()  # the latest ones, for the simulation channel
        self._displayed_to = 0
        self._resumed_at = 0
        self._skipped: list[Reading] = []
        self._partial = 0  # samples that lacked some channels
        self._act()

    @property
    def has_news(self) -> bool:
        """Whether `display` has a new sample to show, or new use of the radio."""
        return self._displayed_to < self.sensor.next_step or bool(self.radio.spells)

    def step(self) -> None:
        """Wait for the next thing to happen, and deal with it."""
        queued = self._queue[0][0] if self._queue else math.inf
        timer = max(self.sensor.timer, self.radio.free_at)  # a time-out waits for a frame on air
        due = min(queued, timer, self._sample_at)
        self.now, payload = self._wire.wait(self.now, due)
        if payload:
            for arrival in self._down.arrivals(self.now):
                self._schedule(arrival, self._arrive, payload)
        elif self.now < due:
            return
        elif due == queued:
            _, _, action, argument = heapq.heappop(self._queue)
            action(argument)
        elif due == timer:
            self._expire()
        else:
            self._sample()

    def pause(self) -> None:
        """Take no more samples, and confirm those taken so far."""
        self._close(Cause.PAUSE)

    def display(self, *, final: bool = False) -> None:
        """Send the ledger and the latest readings over the simulation channel, unbilled."""
        if final and self._partial and not self._wire.simulated:
            warn("samples that lacked a channel were dropped whole", count=self._partial)
        if final:
            self.radio.sleep(self.now)
        end = self.sensor.next_step
        first, self._displayed_to = max(self._displayed_to, end - DISPLAYED_READINGS), end
        self._wire.tell(self._telemetry(first, end, final), self.now)

    def _expire(self) -> None:
        hopeless = self.sensor.failures >= MOST_FAILURES and self._sample_at == math.inf
        if hopeless and self._setup.virtual:
            raise SensorError(
                f"{MOST_FAILURES:,} tries in a row got no answer over the simulated link; "
                "shorten its outages, or lower its loss or delay"
            )
        self.sensor.expire(self.now)
        self._act()

    def _sample(self) -> None:
        assert self.sensor.rules is not None and self._epoch is not None
        try:
            reading = self._source.read()
        except NotReady:
            if not self._setup.virtual:  # virtual time stands still until the sample is there
                self._sample_at = self.now + SOURCE_RETRY
            return
        if reading is None:
            self._close(Cause.END)
            return
        if self._wire.simulated:
            self._readings.append(reading)
        self.radio.ledger.samples += 1
        sample = reading.whole(self.sensor.rules.geometry.channels)
        if reading.value and not sample:
            self._partial += 1
            if self._partial == 1 and not self._wire.simulated:  # or else the observer counts them
                warn("a sample that lacks a channel is dropped whole", step=self.sensor.next_step)
        self.sensor.sample(sample, self.now)
        self._sample_at = self._epoch + self.sensor.next_step * self.sensor.rules.sample_time
        while len(self._readings) > self.sensor.next_step - self.sensor.oldest_step:
            self._readings.popleft()
        self._act()

    def _close(self, cause: Cause) -> None:
        self._epoch, self._sample_at = self.now, math.inf
        self.sensor.close(cause, self.now)
        self._act()

    def _act(self) -> None:
        """Carry out what the state machine now wants of the radio."""
        sensor, radio = self.sensor, self.radio
        for message in sensor.outbox:
            self._transmit(message)
        sensor.outbox.clear()
        if not self._setup.radio.streams:
            return
        if sensor.listening:
            radio.wake(self.now)
            while self._held:
                payload = self._held.popleft()
                self._schedule(radio.receive(len(payload), self.now), self._deliver, payload)
        elif radio.awake:
            radio.sleep(self.now)

    def _transmit(self, message: Uplink) -> None:
        payload = self._codec.encode(message)
        sent_at = self.radio.transmit(len(payload), self.now)
        self.sensor.transmitted(sent_at)
        for arrival in self._up.arrivals(sent_at):
            self._schedule(arrival, self._reach_observer, (message, payload))
        if not self._setup.radio.streams:
            self._uplinks += 1
            self._held.clear()
            self.radio.sleep(sent_at)
            self._await_window(self._uplinks, 0, sent_at)

    def _reach_observer(self, uplink: tuple[Uplink, bytes]) -> None:
        message, payload = uplink
        span = (message.first, message.end) if isinstance(message, Report) else (0, 0)
        self._wire.send(payload, self._telemetry(*span), self.now)

    def _arrive(self, payload: bytes) -> None:
        self._held.append(payload)
        self._act()

    def _await_window(self, uplink: int, index: int, sent_at: float) -> None:
        radio = self._setup.radio
        if index < len(radio.windows):
            opens = sent_at + radio.windows[index].delay - radio.wake_time
            self._schedule(opens, self._open_window, (uplink, index, sent_at))

    def _open_window(self, which: tuple[int, int, float]) -> None:
        uplink, index, sent_at = which
        if uplink != self._uplinks:
            return
        window = self._setup.radio.windows[index]
        if self._held:
            payload = self._held.pop()
            received_at = self.radio.receive(len(payload), self.now, window)
            self.radio.sleep(received_at)
            self._schedule(received_at, self._deliver, payload)
        else:
            self.radio.open_empty(window, sent_at)
            self._await_window(uplink, index + 1, sent_at)

    def _deliver(self, payload: bytes) -> None:
        try:
            self.sensor.receive(self._codec.decode_downlink(payload), self.now)
        except ProtocolError as error:
            if error.reason is Reason.VERSION:
                raise SensorError(f"cannot talk to this observer: {error}") from None
            warn("ignored a malformed message", problem=str(error))
        rules = self.sensor.rules
        if rules and self._epoch is None:
            self._resumed_at = self.sensor.next_step
            self._skipped = self._source.seek(self._resumed_at, rules.geometry.channels)
            self._epoch = self.now - self.sensor.next_step * rules.sample_time
            self._sample_at = self.now
        self._act()

    def _schedule(self, time: float, action: Callable[[Any], None], argument: object) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action, argument))

    def _telemetry(self, first: int, end: int, final: bool = False) -> Telemetry:
        ledger = self.radio.statement(self.now)
        ledger.retries += self.sensor.retries
        ledger.operations += self.sensor.operations
        held_from = self.sensor.next_step - len(self._readings)
        first = max(first, held_from)
        readings = [self._readings[step - held_from] for step in range(first, end)]
        if first == self._resumed_at and (room := MAX_SPAN - len(readings)):
            shown = self._skipped[-room:]
            first, readings = first - len(shown), shown + readings
        spells = list(self.radio.spells)
        self.radio.spells.clear()
        return Telemetry(ledger, first, readings, spells, final)
