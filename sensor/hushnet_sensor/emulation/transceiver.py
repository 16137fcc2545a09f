"""The simulated radio. Every moment of a run goes into the ledger under exactly one state."""

import functools
from collections import deque

from hushnet_protocol.simulation.channel import MAX_SPELLS, Spell
from hushnet_protocol.simulation.ledger import (
    LISTEN,
    RECEIVE,
    SLEEP,
    TRANSMIT,
    WAKE,
    Ledger,
    Traffic,
)
from hushnet_protocol.simulation.timing import Framing, Radio, Window


class Transceiver:
    """The radio does one thing at a time: a request that finds it busy starts when it is free."""

    def __init__(
        self,
        radio: Radio,
        framing: Framing,
        ledger: Ledger,
        latency: float,
        *,
        connected: bool = False,
    ) -> None:
        self.ledger = ledger
        self.free_at = ledger.duration  # everything before this is in the ledger
        self.awake = False
        self.spells: deque[Spell] = deque(maxlen=MAX_SPELLS)
        self._radio = radio
        self._airtime = functools.lru_cache(256)(radio.modem.airtime)
        self._framing = framing
        self._latency = latency
        # A connection that lasts is paid for with the first message in each direction.
        owed = (0, 0) if connected or radio.reconnects else framing.handshake
        self._owed_up, self._owed_down = owed

    def statement(self, now: float) -> Ledger:
        """A copy of the ledger up to `now`. Updating the original would change its rounding."""
        ledger = self.ledger.copy()
        if now > self.free_at:
            ledger.seconds[LISTEN if self.awake else SLEEP] += now - self.free_at
        return ledger

    def wake(self, now: float) -> None:
        if now > self.free_at:
            self._idle(now)
        if not self.awake:
            self.awake = True
            self.ledger.wake_ups += 1
            self._spend(WAKE, self._radio.wake_time)
            if self._radio.reconnects:
                self._connect()

    def sleep(self, now: float) -> None:
        if now > self.free_at:
            self._idle(now)
        self.awake = False

    def transmit(self, payload: int, now: float) -> float:
        """Send one message, and return the time at which its last byte has left."""
        framing = self._framing.around(payload) + self._owed_up
        self._owed_up = 0
        frames = self._radio.frames(payload, framing)
        self.ledger.uplink.add(frames, framing, payload, 1)
        self.wake(now)
        self._frame(TRANSMIT, self._airtime(frames[0]))
        for size in frames[1:]:
            self.miss_windows()
            self.wake(now)
            self._frame(TRANSMIT, self._airtime(size))
        return self.free_at

    def receive(self, payload: int, now: float, window: Window | None = None) -> float:
        """Take in one message, and return the time at which it is complete."""
        framing = self._framing.around(payload) + self._owed_down
        self._owed_down = 0
        frames = self._radio.frames(payload, framing, window)
        self.ledger.downlink.add(frames, framing, payload, 1)
        self.wake(now)
        for index, size in enumerate(frames):
            if index and window:
                self._poll(window)
            self._frame(RECEIVE, window.airtime(size) if window else self._airtime(size))
        return self.free_at

    def miss_windows(self) -> None:
        """Each frame is an uplink of its own, and its windows open even if no answer is due."""
        sent_at = self.free_at
        for window in self._radio.windows:
            self.open_empty(window, sent_at)

    def open_empty(self, window: Window, sent_at: float) -> None:
        self.wake_for(window, sent_at)
        self._spend(LISTEN, window.duration)
        self.awake = False

    def wake_for(self, window: Window, sent_at: float) -> None:
        self.awake = False
        self.wake(sent_at + window.delay - self._radio.wake_time)

    def _connect(self) -> None:
        """Open a connection. Its packets meet none of the link's faults."""
        for up, down in self._framing.round_trips:
            self._handshake(TRANSMIT, self.ledger.uplink, up)
            self._spend(LISTEN, 2 * self._latency)
            self._handshake(RECEIVE, self.ledger.downlink, down)

    def _handshake(self, state: int, traffic: Traffic, size: int) -> None:
        frames = self._radio.frames(0, size)
        traffic.add(frames, size)
        for each in frames:
            self._frame(state, self._airtime(each))

    def _frame(self, state: int, airtime: float) -> None:
        """Transmit or receive one frame. The receiver is on while either side backs off."""
        if (mac := self._radio.mac) is None:
            self._spend(state, airtime)
            return
        self._spend(LISTEN, mac.access)
        self._spend(state, airtime)
        self._spend(LISTEN, mac.turnaround)
        sent = state == TRANSMIT
        (self.ledger.downlink if sent else self.ledger.uplink).add([mac.ack_size])
        self._spend(RECEIVE if sent else TRANSMIT, self._airtime(mac.ack_size))

    def _poll(self, window: Window) -> None:
        """Fetch a further frame with an empty uplink, since each uplink earns one downlink."""
        self.ledger.uplink.add([self._radio.frame_overhead])
        self._spend(TRANSMIT, self._airtime(self._radio.frame_overhead))
        self.wake_for(window, self.free_at)

    def _idle(self, until: float) -> None:
        if self.awake:
            self._spend(LISTEN, until - self.free_at)
        else:
            self.ledger.seconds[SLEEP] += until - self.free_at
        self.free_at = until

    def _spend(self, state: int, duration: float) -> None:
        if duration:
            self.spells.append((self.free_at, duration, state))
            self.ledger.seconds[state] += duration
            self.free_at += duration
