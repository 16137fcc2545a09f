"""What the sensor has spent: time in each radio state, and bytes in each direction."""

from dataclasses import dataclass, field

RADIO_STATES = ("sleep", "wake", "transmit", "listen", "receive")
SLEEP, WAKE, TRANSMIT, LISTEN, RECEIVE = range(5)


@dataclass(slots=True)
class Traffic:
    messages: int = 0
    payload_bytes: int = 0
    framing_bytes: int = 0  # ZeroMQ's, CURVE's included
    frames: int = 0
    air_bytes: int = 0  # whole radio frames, headers included

    def add(self, frames: list[int], framing: int = 0, payload: int = 0, messages: int = 0) -> None:
        self.messages += messages
        self.payload_bytes += payload
        self.framing_bytes += framing
        for size in frames:
            self.frames += 1
            self.air_bytes += size

    def copy(self) -> "Traffic":
        return Traffic(
            self.messages, self.payload_bytes, self.framing_bytes, self.frames, self.air_bytes
        )

    def counts(self) -> list[int]:
        return [self.messages, self.payload_bytes, self.framing_bytes, self.frames, self.air_bytes]


@dataclass(slots=True)
class Ledger:
    seconds: list[float] = field(default_factory=lambda: [0.0] * len(RADIO_STATES))
    uplink: Traffic = field(default_factory=Traffic)
    downlink: Traffic = field(default_factory=Traffic)
    wake_ups: int = 0
    retries: int = 0
    samples: int = 0
    operations: int = 0  # the local predictor's arithmetic

    @property
    def duration(self) -> float:
        return sum(self.seconds)

    @property
    def radio_on(self) -> float:
        return sum(self.seconds[WAKE:])

    def counts(self) -> list[int]:
        own = [self.wake_ups, self.retries, self.samples, self.operations]
        return self.uplink.counts() + self.downlink.counts() + own

    @classmethod
    def of(cls, seconds: list[float], counts: list[int]) -> "Ledger":
        return cls(seconds, Traffic(*counts[:5]), Traffic(*counts[5:10]), *counts[10:])

    def copy(self) -> "Ledger":
        return Ledger(
            self.seconds.copy(),
            self.uplink.copy(),
            self.downlink.copy(),
            self.wake_ups,
            self.retries,
            self.samples,
            self.operations,
        )
