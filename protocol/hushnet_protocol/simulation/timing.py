"""How long bytes take on a radio. The sensor bills by it and the observer plans by it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hushnet_protocol.limits import MAX_FRAME

# Assumed: two crystals of 40 ppm each, which is what IEEE 802.15.4 allows, and a 32,768 Hz timer.
CLOCK_DRIFT, TIMER_TICK = 80e-6, 1 / 32_768


@dataclass(frozen=True, slots=True)
class FixedRate:
    bit_rate: float

    def airtime(self, size: int, *, crc: bool = True) -> float:
        """Any checksum is part of the frame's overhead, and so of `size`."""
        return 8 * size / self.bit_rate


@dataclass(frozen=True, slots=True)
class LoRa:
    """Time on air by Semtech's AN1200.13, with an explicit header."""

    spreading_factor: int
    bandwidth: float  # Hz
    coding_rate: int = 5  # 5 to 8, for 4/5 to 4/8
    preamble: int = 8
    low_data_rate: bool | None = None  # by default on where a symbol lasts over 16 ms

    @property
    def symbol_time(self) -> float:
        return float(2**self.spreading_factor / self.bandwidth)

    def airtime(self, size: int, *, crc: bool = True) -> float:
        symbol_time = self.symbol_time
        slow = symbol_time > 0.016 if self.low_data_rate is None else self.low_data_rate
        bits = 8 * size - 4 * self.spreading_factor + 28 + 16 * crc
        blocks = max(0, math.ceil(bits / (4 * (self.spreading_factor - 2 * slow))))
        return (self.preamble + 4.25 + 8 + blocks * self.coding_rate) * symbol_time


Modem = FixedRate | LoRa


class Window(NamedTuple):
    """A chance to receive, `delay` seconds after an uplink ends. Empty, it lasts `duration`."""

    delay: float
    duration: float
    modem: Modem

    def airtime(self, size: int) -> float:
        """Windows are LoRaWAN's, whose downlinks carry no CRC."""
        return self.modem.airtime(size, crc=False)


class Mac(NamedTuple):
    """What surrounds each frame, in either direction, on a network that acknowledges frames."""

    access: float  # seconds before it: the back-off, the channel check and a turnaround
    turnaround: float  # between it and its acknowledgement
    ack_size: int  # bytes on air


@dataclass(frozen=True, slots=True)
class Framing:
    """What ZeroMQ adds on the connection, as measured with libzmq 4.3."""

    encrypted: bool = False

    def around(self, payload: int) -> int:
        if self.encrypted:
            return 35 if payload <= 222 else 42
        return 2 if payload <= 255 else 9

    @property
    def round_trips(self) -> tuple[tuple[int, int], ...]:
        """Bytes up and down in each round trip that opens a connection with an 8-byte routing id.

        TCP's own comes first, and is headers alone. ZeroMQ's greeting and its mechanism follow.
        """
        mechanism = ((202, 170), (309, 67)) if self.encrypted else ((51, 43),)
        return ((0, 0), (64, 64), *mechanism)

    @property
    def handshake(self) -> tuple[int, int]:
        """All the bytes up and down that open a connection."""
        up, down = map(sum, zip(*self.round_trips, strict=True))
        return up, down


@dataclass(frozen=True, slots=True)
class Radio:
    modem: Modem
    wake_time: float = 0.0
    frame_overhead: int = 0
    max_payload: int = 2**20  # per frame
    carries_framing: bool = True  # false where ZeroMQ's bytes stop at a gateway
    windows: tuple[Window, ...] = ()  # with none, the radio can receive at any time
    reconnects: bool = False  # whether sleep ends the connection, so that each wake-up opens one
    window_payloads: tuple[int, ...] = ()  # per frame in each window; 0 means `max_payload`
    mac: Mac | None = None

    @property
    def streams(self) -> bool:
        """Whether the observer can send without being spoken to first."""
        return not self.windows

    def payload_in(self, window: Window | None) -> int:
        """The most that one frame carries in a receive window, or else outside of any."""
        if window is None or not self.window_payloads:
            return self.max_payload
        return self.window_payloads[self.windows.index(window)] or self.max_payload

    def frames(self, payload: int, framing: int, window: Window | None = None) -> list[int]:
        """The size on air of each frame of one message."""
        most = self.payload_in(window) if window else self.max_payload
        if (total := payload + framing * self.carries_framing) < most:
            return [total + self.frame_overhead]
        full, rest = divmod(total, most)
        sizes = [most] * full + [rest] * (rest > 0)
        return [size + self.frame_overhead for size in sizes]

    def room(self, framing: Framing) -> int:
        """The longest compact message that takes one frame."""
        sizes = range(min(self.max_payload, MAX_FRAME), 0, -1)
        return next((n for n in sizes if len(self.frames(n, framing.around(n))) == 1), 0)

    def nap(self, doze: float) -> float:
        """How long it can sleep after an uplink whose answer is due `doze` seconds later.

        It must be listening by then, however the two clocks have drifted.
        """
        spare = doze * (1 - CLOCK_DRIFT) - TIMER_TICK - self.wake_time
        return max(spare, 0.0) * self.streams

    def airtime(self, payload: int, framing: int) -> float:
        """How long one message holds the channel."""
        frames, mac = self.frames(payload, framing), self.mac
        around = mac.access + mac.turnaround + self.modem.airtime(mac.ack_size) if mac else 0.0
        return sum(map(self.modem.airtime, frames)) + around * len(frames)
