"""The simulation channel: a second ZeroMQ frame that is not billed and that no filter reads.

It carries what only a simulation has: virtual time, the simulated radio and link, the sensor's
ledger, and samples that were never sent. A real device leaves it out.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

from hushnet_protocol import limits
from hushnet_protocol.fixed_point import FixedGeometry
from hushnet_protocol.formats.fields import (
    array,
    flag,
    integer,
    number,
    pack,
    sensor_name,
    unpack,
    vector,
)
from hushnet_protocol.geometry import Geometry, Vector, has_nan
from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation.ledger import RADIO_STATES, Ledger
from hushnet_protocol.simulation.timing import FixedRate, LoRa, Mac, Modem, Radio, Window

ATTACH, NOTE, SETUP, REPLY, SUPPLEMENT = range(5)
RADIO_FIELDS = 6  # that a setup holds; `encode_supplement` has the others
MAX_SPELLS = 256
LATEST_TIME = 1e18  # seconds, so that sums of times stay finite


class Reading(NamedTuple):
    """A sample as the source gave it, with the true state if a simulation supplied one."""

    value: Vector | None  # NaN in a channel that it lacks
    truth: Vector | None = None

    def usable(self, geometry: Geometry) -> Vector | None:
        """The sample as a sensor takes it. Only a compact one can do without some channels."""
        value = self.value
        if not value or len(value) != len(geometry.delta):
            return None
        if not has_nan(value):
            return value
        is_partial = isinstance(geometry, FixedGeometry) and not all(map(math.isnan, value))
        return value if is_partial else None


Spell = tuple[float, float, int]  # for which the radio was on: its start, duration and state


@dataclass(frozen=True, slots=True)
class Faults:
    """The faults of the simulated link, which are the same in both directions."""

    latency: float = 0.0
    loss: float = 0.0
    burst: float = 1.0  # mean number of messages lost in a row; 1 means independent losses
    jitter: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0
    reorder_delay: float = 0.0
    outages: tuple[tuple[float, float], ...] = ()  # start and length
    outage_every: float = 0.0  # mean time between random outages; 0 means none
    outage_length: float = 0.0


@dataclass(frozen=True, slots=True)
class Attach:
    """A simulated sensor's request for its `Setup`."""

    name: str


@dataclass(frozen=True, slots=True)
class Setup:
    virtual: bool
    seed: int
    radio: Radio
    faults: Faults
    buffer: int
    timeout: float  # for the hello, before the rules are known
    ledger: Ledger  # what this sensor had spent before it was restarted


@dataclass(slots=True)
class Telemetry:
    ledger: Ledger
    first: int  # the step of the first reading
    readings: list[Reading]
    spells: list[Spell]
    final: bool = False
    # Whether a channel that a sample lacks is written as nil. The first release leaves it out.
    keeps_places: bool = False


@dataclass(slots=True)
class Note:
    """Simulation data, sent with an uplink or alone. The virtual clock may then run to `until`."""

    turn: int
    now: float
    until: float
    telemetry: Telemetry | None


@dataclass(slots=True)
class Reply:
    """The observer's answer to a `Note`: when its payload left, and when it next has work."""

    turn: int
    now: float
    wake_at: float


def encode_note(note: Attach | Note | Setup | Reply) -> bytes:
    match note:
        case Note():  # capturing the fields would take longer than the rest
            telemetry = note.telemetry and _telemetry_fields(note.telemetry)
            return pack([NOTE, note.turn, note.now, _bounded(note.until), telemetry])
        case Reply():
            return pack([REPLY, note.turn, note.now, _bounded(note.wake_at)])
        case Attach(name):
            return pack([ATTACH, limits.VERSION, name])
        case Setup(virtual, seed, radio, faults, buffer, timeout, ledger):
            figures = astuple(radio)[:RADIO_FIELDS]
            world = [figures, astuple(faults), buffer, timeout, ledger_fields(ledger)]
            return pack([SETUP, virtual, seed, *world])
    raise TypeError(note)


def encode_supplement(setup: Setup) -> bytes:
    """What a setup has gained since the first release, whose sensor refuses any further field.

    It travels in the payload's frame, which that sensor ignores beside a setup.
    """
    figures = ((name, getattr(setup.radio, name)) for name in _SUPPLEMENT_READERS)
    keys = {name: value for name, value in figures if value}
    return pack([SUPPLEMENT, keys]) if keys else b""


def supplemented(setup: Setup, data: bytes) -> Setup:
    """Unknown keys are ignored, so that a later observer can add its own."""
    if not data:
        return setup
    kind, keys = array(unpack(data, limits.MAX_NOTE_BYTES), "the supplement", 2)
    if kind != SUPPLEMENT or type(keys) is not dict:
        raise ProtocolError("a setup's supplement must be a map")
    figures = {name: read(keys[name]) for name, read in _SUPPLEMENT_READERS.items() if name in keys}
    radio = replace(setup.radio, **figures)
    if len(radio.window_payloads) not in (0, len(radio.windows)):
        raise ProtocolError("a setup's supplement must have one payload for each window")
    return replace(setup, radio=radio)


def decode_sensor_note(data: bytes) -> Attach | Note:
    fields = unpack(data, limits.MAX_NOTE_BYTES)
    if fields[0] == ATTACH:
        _, version, name = array(fields, "attach", 3)
        integer(version, "the simulation channel's version", limits.VERSION, limits.VERSION)
        return Attach(sensor_name(name))
    kind, turn, now, until, telemetry = array(fields, "a note", 5)
    integer(kind, "a note's type", NOTE, NOTE)
    return Note(
        integer(turn, "the turn"),
        _time(now),
        _unbounded(until),
        None if telemetry is None else _telemetry(telemetry),
    )


def decode_observer_note(data: bytes) -> Setup | Reply:
    fields = unpack(data, limits.MAX_NOTE_BYTES)
    if fields[0] == REPLY:
        _, turn, now, wake_at = array(fields, "a reply", 4)
        return Reply(integer(turn, "the turn"), _time(now), _unbounded(wake_at))
    kind, virtual, seed, radio, faults, buffer, timeout, ledger = array(fields, "the setup", 8)
    integer(kind, "a note's type", SETUP, SETUP)
    return Setup(
        flag(virtual, "the clock"),
        integer(seed, "the seed", 0, 2**63),
        _radio(radio),
        _faults(faults),
        integer(buffer, "the buffer", 1),
        _time(timeout),
        read_ledger(ledger),
    )


def ledger_fields(ledger: Ledger) -> list[Any]:
    return [ledger.seconds, ledger.counts()]


def read_ledger(fields: object) -> Ledger:
    seconds, counts = array(fields, "the ledger", 2)
    return Ledger.of(
        [_time(entry) for entry in array(seconds, "the ledger's times", len(RADIO_STATES))],
        [integer(entry, "a count") for entry in array(counts, "the ledger's counts", 14)],
    )


def _telemetry_fields(telemetry: Telemetry) -> list[Any]:
    ledger = ledger_fields(telemetry.ledger)
    finite = [_finite(each, telemetry.keeps_places) for each in telemetry.readings]
    return [ledger, telemetry.first, finite, telemetry.spells, telemetry.final]


def _finite(reading: Reading, in_place: bool) -> object:
    value, truth = reading
    if not (value and has_nan(value)):
        return reading
    return [None if math.isnan(y) else y for y in value if in_place or not math.isnan(y)], truth


def _telemetry(fields: object) -> Telemetry:
    ledger, first, readings, spells, final = array(fields, "telemetry", 5)
    return Telemetry(
        read_ledger(ledger),
        integer(first, "the first step"),
        [_reading(each) for each in array(readings, "the readings", 0, limits.MAX_SPAN)],
        [_spell(each) for each in array(spells, "the spells", 0, MAX_SPELLS)],
        flag(final, "final"),
    )


def _reading(fields: object) -> Reading:
    value, truth = array(fields, "a reading", 2)
    return Reading(
        None if value is None else _sample(value),
        None if truth is None else vector(truth, "a true state", 1, limits.MAX_STATES),
    )


def _sample(fields: object) -> Vector:
    channels = array(fields, "a sample", 1, limits.MAX_CHANNELS)
    return tuple([math.nan if each is None else number(each, "a sample") for each in channels])


def _spell(fields: object) -> Spell:
    start, duration, state = array(fields, "a spell", 3)
    return _time(start), _time(duration), integer(state, "a state", 0, len(RADIO_STATES) - 1)


def _radio(fields: object) -> Radio:
    modem, wake_time, overhead, payload, framed, windows = array(fields, "the radio", RADIO_FIELDS)
    chances = (array(each, "a window", 3) for each in array(windows, "the windows", 0, 8))
    return Radio(
        _modem(modem),
        _time(wake_time),
        integer(overhead, "the frame overhead"),
        integer(payload, "the frame size", 1),
        flag(framed, "carries_framing"),
        tuple(Window(_time(delay), _time(span), _modem(each)) for delay, span, each in chances),
    )


def _modem(fields: object) -> Modem:
    if type(fields) is list and len(fields) == 1:
        return FixedRate(number(fields[0], "the bit rate", 1))
    factor, bandwidth, rate, preamble, slow = array(fields, "a modem", 5)
    return LoRa(
        integer(factor, "the spreading factor", 5, 12),
        number(bandwidth, "the bandwidth", 1),
        integer(rate, "the coding rate", 5, 8),
        integer(preamble, "the preamble"),
        None if slow is None else flag(slow, "low_data_rate"),
    )


def _mac(fields: object) -> Mac:
    access, turnaround, ack_size = array(fields, "the MAC", 3)
    return Mac(_time(access), _time(turnaround), integer(ack_size, "an acknowledgement's size"))


def _window_payloads(fields: object) -> tuple[int, ...]:
    return tuple(integer(each, "a payload") for each in array(fields, "the payloads", 0, 8))


_SUPPLEMENT_READERS: dict[str, Callable[[object], Any]] = {
    "reconnects": lambda value: flag(value, "reconnects"),
    "window_payloads": _window_payloads,
    "mac": _mac,
}


def _faults(fields: object) -> Faults:
    *rates, outages, every, length = array(fields, "the link", 10)
    pairs = (array(each, "an outage", 2) for each in array(outages, "the outages", 0, 1000))
    planned = tuple((_time(start), _time(span)) for start, span in pairs)
    figures: list[Any] = [*map(_time, rates), planned, _time(every), _time(length)]
    return Faults(*figures)


def _time(value: object) -> float:
    if type(value) is float and 0.0 <= value <= LATEST_TIME:
        return value
    return min(number(value, "a time", 0.0), LATEST_TIME)


def _bounded(time: float) -> float | None:
    return None if time == math.inf else time


def _unbounded(value: object) -> float:
    return math.inf if value is None else _time(value)
