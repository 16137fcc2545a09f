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
from hushnet_protocol.limits import MAX_HORIZON, MAX_KEEP, MAX_SPAN, MIN_FRAME
from hushnet_protocol.messages import (
    Abilities,
    Bundle,
    Cause,
    Hello,
    ProtocolError,
    Reason,
    Report,
    Uplink,
)
from hushnet_protocol.simulation.channel import Reading, Setup, Telemetry
from hushnet_protocol.simulation.timing import Framing, Radio
from hushnet_sensor.emulation.clocks import Wire
from hushnet_sensor.emulation.faults import Direction
from hushnet_sensor.emulation.readings import Readings
from hushnet_sensor.emulation.transceiver import Transceiver
from hushnet_sensor.logs import warn
from hushnet_sensor.machine import Sensor, SensorError
from hushnet_sensor.states import State

SOURCE_RETRY = 0.005  # seconds until a late sample is looked for again
DISPLAYED_READINGS = 256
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


def most_abilities(kind: type[Codec], radio: Radio, framing: Framing) -> Abilities | None:
    """What a sensor declares if only its radio limits it. In version 1 it declares nothing."""
    frame = max(radio.room(framing), MIN_FRAME)
    return (
        None if kind.version == 1 else Abilities(0, kind.policies, frame, MAX_HORIZON - 1, MAX_KEEP)
    )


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
        abilities: Abilities | None = None,
    ) -> None:
        abilities = abilities or most_abilities(type(codec), setup.radio, framing)
        hello = Hello(name, token, 0, codec.version, abilities)
        self.sensor = Sensor(
            hello, live=source.live, buffer=setup.buffer, timeout=setup.timeout, fits=codec.fits
        )
        self.radio = Transceiver(setup.radio, framing, setup.ledger.copy(), setup.faults.latency)
        self.now = self.radio.free_at
        self._setup = setup
        self._streams = setup.radio.streams
        self._source = source
        self._wire = wire
        self._codec = codec
        self._up = Direction(setup.faults, setup.seed, name, "up")
        self._down = Direction(setup.faults, setup.seed, name, "down")

        self._queue: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order = itertools.count()  # ties run in the order in which they were scheduled
        # Downlinks that wait for the radio to listen, each with the time at which it was sent.
        self._held: deque[tuple[float, bytes]] = deque()
        self._wakes_at = self._answer_at = -math.inf  # while it dozes
        self._uplinks = 0
        self._epoch: float | None = None  # when step 0 was, or would have been, sampled
        self._sample_at = math.inf
        self._readings = Readings()
        self._displayed_to = 0
        self._reported_to = 0  # the end of the reports that have reached the observer
        self._partial = 0  # samples that lacked some channels
        self._act()

    @property
    def has_news(self) -> bool:
        """Whether `display` has a new sample to show, or new use of the radio."""
        return self._displayed_to < self.sensor.next_step or bool(self.radio.spells)

    def step(self) -> None:
        """Wait for the next thing to happen, and deal with it."""
        due = queued = self._queue[0][0] if self._queue else math.inf
        timer = self.sensor.timer
        if timer < self.radio.free_at:  # a time-out waits for a frame on air
            timer = self.radio.free_at
        if timer < due:
            due = timer
        if self._sample_at < due:
            due = self._sample_at
        self.now, payload = self._wire.wait(self.now, due)
        if payload:
            for arrival in self._down.arrivals(self.now):
                self._schedule(arrival, self._arrive, (self.now, payload))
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
        sensor, rules = self.sensor, self.sensor.rules
        assert rules is not None and self._epoch is not None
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
            self._readings.add(reading)
        self.radio.ledger.samples += 1
        sample = reading.usable(rules.geometry)
        if not sample and reading.value:
            self._partial += 1
            if self._partial == 1 and not self._wire.simulated:  # or else the observer counts them
                warn("a sample that lacks a channel is dropped whole", step=sensor.next_step)
        sensor.sample(sample, self.now)
        self._sample_at = self._epoch + sensor.next_step * rules.sample_time
        self._act()

    def _close(self, cause: Cause) -> None:
        self._epoch, self._sample_at = self.now, math.inf
        self.sensor.close(cause, self.now)
        self._act()

    def _act(self) -> None:
        """Carry out what the state machine now wants of the radio."""
        sensor, radio = self.sensor, self.radio
        while sensor.outbox:
            self._transmit(sensor.outbox.pop(0))
        if not self._streams:
            return
        if sensor.listening and self.now >= self._wakes_at:
            radio.wake(self.now)
            while self._held and self.now >= self._answer_at:
                sent_at, payload = self._held.popleft()
                if self._is_alive(sent_at):
                    self._schedule(radio.receive(len(payload), self.now), self._deliver, payload)
        elif radio.awake:
            radio.sleep(self.now)

    def _transmit(self, message: Uplink) -> None:
        sensor = self.sensor
        self._readings.forget_before(self._readings_from(sensor.oldest_step))
        try:
            payloads = self._codec.send(message, self.now)
        except ProtocolError as error:
            raise SensorError(f"{error}; raise --frame") from None
        for index, payload in enumerate(payloads):
            if index:
                self.radio.miss_windows()
            sent_at = self.radio.transmit(len(payload), self.now)
            for arrival in self._up.arrivals(sent_at):
                uplink = message, payload, sensor.awaits_answer
                self._schedule(arrival, self._reach_observer, uplink)
        sensor.transmitted(sent_at)
        if not self._streams:
            self._uplinks += 1
            self._held.clear()
            self.radio.sleep(sent_at)
            self._await_window(self._uplinks, 0, sent_at)
        elif sensor.rules and sensor.rules.doze_us:
            self._doze(sent_at, sensor.rules.doze_us / 1e6)

    def _doze(self, sent_at: float, doze: float) -> None:
        self._wakes_at = self._answer_at = -math.inf
        nap = self._setup.radio.nap(doze)
        if nap and self.sensor.state is not State.JOINING and not self.sensor.outbox:
            self._wakes_at, self._answer_at = sent_at + nap, sent_at + doze
            for time in (self._wakes_at, self._answer_at):
                self._schedule(time, lambda _: self._act(), None)

    def _reach_observer(self, uplink: tuple[Uplink, bytes, bool]) -> None:
        (message, payload, answered), first, end = uplink, 0, 0
        if isinstance(message, (Report, Bundle)):
            first, end = self._readings_from(message.first), message.end
            if end > self._reported_to:
                self._reported_to = end
        self._wire.send(payload, self._telemetry(first, end), self.now, answered)

    def _readings_from(self, step: int) -> int:
        """The steps of an uplink that is lost for good are scored too, so the next one has them."""
        if (rules := self.sensor.rules) and rules.listen_every:
            return min(step, max(self._reported_to, step - MAX_SPAN))
        return step

    def _arrive(self, downlink: tuple[float, bytes]) -> None:
        self._held.append(downlink)
        self._act()

    def _is_alive(self, sent_at: float) -> bool:
        """Whoever holds a compact message for a sleeping radio drops it at the end of its life."""
        lifetime_ms = self.sensor.rules.lifetime_ms if self.sensor.rules else 0
        return not lifetime_ms or self.now - sent_at <= lifetime_ms / 1000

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
            _, payload = self._held.pop()
            received_at = self.radio.receive(len(payload), self.now, window)
            self.radio.sleep(received_at)
            self._schedule(received_at, self._deliver, payload)
        else:
            self.radio.open_empty(window, sent_at)
            self._await_window(uplink, index + 1, sent_at)

    def _deliver(self, payload: bytes) -> None:
        try:
            if message := self._codec.decode_downlink(payload):
                self.sensor.receive(message, self.now)
        except ProtocolError as error:
            if error.reason is Reason.VERSION:
                raise SensorError(f"cannot talk to this observer: {error}") from None
            warn("ignored a malformed message", problem=str(error))
        rules = self.sensor.rules
        if rules and self._epoch is None:
            first = self.sensor.next_step
            self._readings = Readings(first, self._source.seek(first, rules.geometry.channels))
            self._epoch = self.now - self.sensor.next_step * rules.sample_time
            self._sample_at = self.now
        self._act()

    def _schedule(self, time: float, action: Callable[[Any], None], argument: object) -> None:
        heapq.heappush(self._queue, (time, next(self._order), action, argument))

    def _telemetry(self, first: int, end: int, final: bool = False) -> Telemetry:
        ledger = self.radio.statement(self.now)
        ledger.retries += self.sensor.retries
        ledger.operations += self.sensor.operations
        first, readings = self._readings.between(first, end)
        spells = list(self.radio.spells)
        self.radio.spells.clear()
        return Telemetry(ledger, first, readings, spells, final, self._codec.version > 1)
