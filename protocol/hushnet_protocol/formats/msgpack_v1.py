"""Version 1 of the wire. Each message is one msgpack array that starts with its type."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

from hushnet_protocol import limits
from hushnet_protocol.formats import packing
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.fields import (
    array,
    binary,
    flag,
    integer,
    number,
    numbers,
    pack,
    sensor_name,
    text,
    unpack,
    vector,
)
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.messages import (
    CLOSING,
    WITH_VALUE,
    WITHOUT_BOXES,
    Ack,
    Ask,
    Boxes,
    Cause,
    Downlink,
    Gap,
    Goodbye,
    Hello,
    Policy,
    Predictor,
    ProtocolError,
    Reason,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Uplink,
    Welcome,
)

HELLO, ASK = 0, 6  # 1 to 5 are reports
WELCOME, ACK, BOXES, PREDICTOR, REJOIN, GOODBYE, REFUSAL = range(16, 23)
_ARRAY_MARKS = {*range(0x90, 0xA0), 0xDC, 0xDD}  # the first byte of a msgpack array
_CAUSES = {int(cause): cause for cause in Cause}

Fields = list[Any]
Message = TypeVar("Message")


class MsgpackCodec(Codec):
    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return bool(data) and data[0] in _ARRAY_MARKS

    def encode(self, message: Uplink | Downlink) -> bytes:
        return pack(_fields(message))

    def decode_uplink(self, data: bytes) -> Uplink:
        return _decode(unpack(data, limits.MAX_UPLINK_BYTES), _UPLINKS)

    def decode_downlink(self, data: bytes) -> Downlink:
        return _decode(unpack(data, limits.MAX_DOWNLINK_BYTES), _DOWNLINKS)

    def box_size(self, channels: int) -> int:
        return packing.BYTES_PER_CELL * channels


def _fields(message: Uplink | Downlink) -> Fields:
    match message:
        case Report():  # capturing the fields would take longer than the rest
            gaps: list[int] = []
            for gap in message.gaps:
                gaps += gap.offset, gap.length, int(gap.lost)
            return [int(message.cause), message.first, message.count, gaps, *(message.value or ())]
        case Ack():
            return [ACK, message.batch]
        case Boxes():
            packed = packing.pack_cells(message.cells)
            return [BOXES, message.batch, message.offset, message.last, *packed]
        case Predictor(batch, state, A, b, C, d):
            floats = tuple(itertools.chain(state, *A, b, *C, d))
            return [PREDICTOR, batch, len(state), len(d), packing.pack_floats(floats)]
        case Ask(batch, offset):
            return [ASK, batch, offset]
        case Hello(name, token, attempt, version):
            return [HELLO, version, name, token, attempt]
        case Welcome(attempt, resume, present, rules, version):
            return [WELCOME, version, attempt, resume, present, *_rules_fields(rules)]
        case Rejoin():
            return [REJOIN]
        case Goodbye(steps):
            return [GOODBYE, steps]
        case Refusal(reason, explanation):
            return [REFUSAL, int(reason), explanation]
    raise TypeError(f"version 1 has no {type(message).__name__}")


def _rules_fields(rules: Rules) -> Fields:
    geometry = rules.geometry
    channels = itertools.chain(*zip(geometry.delta, geometry.grid, geometry.wrap, strict=True))
    return [
        rules.run,
        rules.sample_time,
        rules.virtual,
        int(rules.policy),
        rules.max_silence,
        rules.keep,
        rules.timeout_ms,
        [entry or 0 for entry in channels],  # an integer zero saves eight bytes
        geometry.weights,
    ]


def _decode(fields: Fields, readers: dict[int, Callable[[Fields], Message]]) -> Message:
    if fields[0] not in readers:
        raise ProtocolError(f"there is no message of type {fields[0]} in this direction")
    return readers[fields[0]](fields)


def _check_version(fields: Fields) -> None:
    """The version is checked first, since another version may lay out the rest differently."""
    version = integer(fields[1] if len(fields) > 1 else None, "the version")
    if version != limits.VERSION:
        raise ProtocolError(
            f"protocol version {version} is not supported; this end speaks {limits.VERSION}",
            Reason.VERSION,
        )


def _hello(fields: Fields) -> Hello:
    _check_version(fields)
    _, _, name, token, attempt = array(fields, "hello", 5)
    return Hello(
        sensor_name(name),
        integer(token, "the token", 0, 2**32 - 1),
        integer(attempt, "the attempt"),
    )


def _report(fields: Fields) -> Report:
    cause = _CAUSES[fields[0]]
    value: Vector | None = None
    if cause in WITH_VALUE:
        array(fields, "an event", 5, 4 + limits.MAX_CHANNELS)
        value = numbers(fields[4:], "a value")
    else:
        array(fields, "a report without a value", 4)
    count = integer(fields[2], "the count", 0 if cause in CLOSING else 1, limits.MAX_SPAN)
    gaps = () if fields[3] == [] else _gaps(fields[3], count - (value is not None))
    return Report(cause, integer(fields[1], "the first step"), count, gaps, value)


def _gaps(value: object, steps: int) -> tuple[Gap, ...]:
    flat = array(value, "the gaps", 0, 3 * limits.MAX_GAPS)
    if len(flat) % 3:
        raise ProtocolError("gaps come in threes: offset, length, lost")
    gaps, free = [], 0
    for at in range(0, len(flat), 3):
        offset = integer(flat[at], "a gap's offset", free, steps - 1)
        length = integer(flat[at + 1], "a gap's length", 1, steps - offset)
        gaps.append(Gap(offset, length, bool(integer(flat[at + 2], "a gap's kind", 0, 1))))
        free = offset + length
    return tuple(gaps)


def _ask(fields: Fields) -> Ask:
    _, batch, offset = array(fields, "ask", 3)
    return Ask(integer(batch, "the batch"), integer(offset, "the offset", 0, limits.MAX_SPAN))


def _welcome(fields: Fields) -> Welcome:
    _check_version(fields)
    attempt, resume, present, *rest = array(fields, "welcome", 14)[2:]
    run, sample_time, virtual, policy, max_silence, keep, timeout, channels, weights = rest
    rules = Rules(
        run=integer(run, "the run"),
        sample_time=number(sample_time, "the sample time", 1e-9),
        virtual=flag(virtual, "the clock"),
        policy=Policy(integer(policy, "the policy", 0, Policy.PERIODIC)),
        max_silence=integer(max_silence, "max_silence", 1, limits.MAX_SPAN),
        keep=integer(keep, "keep", 0, limits.MAX_KEEP),
        timeout_ms=integer(timeout, "the time-out", 1),
        geometry=_geometry(channels, weights),
    )
    if rules.policy not in WITHOUT_BOXES and not all(rules.geometry.grid):
        raise ProtocolError("a rounding step must be above 0")
    resume = integer(resume, "resume")
    present = integer(present, "present", resume)
    return Welcome(integer(attempt, "the attempt"), resume, present, rules)


def _geometry(channels: object, weights: object) -> Geometry:
    flat = vector(channels, "the channels", 3, 3 * limits.MAX_CHANNELS)
    if len(flat) % 3 or min(flat) < 0:
        raise ProtocolError("channels come in threes, none negative: delta, rounding step, wrap")
    size = len(flat) // 3
    matrix = None
    if weights is not None:
        matrix = tuple(vector(row, "a row of F", size) for row in array(weights, "F", size))
    return Geometry(flat[0::3], flat[1::3], flat[2::3], matrix)


def _boxes(fields: Fields) -> Boxes:
    _, batch, offset, last, head, body = array(fields, "boxes", 6)
    return Boxes(
        integer(batch, "the batch"),
        integer(offset, "the offset", 0, limits.MAX_SPAN),
        flag(last, "last"),
        packing.unpack_cells(head, binary(body, "the boxes")),
    )


def _predictor(fields: Fields) -> Predictor:
    _, batch, states, channels, body = array(fields, "a predictor", 5)
    n = integer(states, "the number of states", 1, limits.MAX_STATES)
    m = integer(channels, "the number of channels", 1, limits.MAX_CHANNELS)
    floats = iter(packing.unpack_floats(binary(body, "the numbers"), n * (n + m + 2) + m))

    def take(count: int) -> Vector:
        return tuple(itertools.islice(floats, count))

    return Predictor(
        batch=integer(batch, "the batch"),
        state=take(n),
        A=tuple(take(n) for _ in range(n)),
        b=take(n),
        C=tuple(take(n) for _ in range(m)),
        d=take(m),
    )


def _rejoin(fields: Fields) -> Rejoin:
    array(fields, "rejoin", 1)
    return Rejoin()


def _refusal(fields: Fields) -> Refusal:
    _, reason, explanation = array(fields, "a refusal", 3)
    known = Reason(integer(reason, "the reason", 0, max(Reason)))
    return Refusal(known, text(explanation, "the text"))


_UPLINKS: dict[int, Callable[[Fields], Uplink]] = {
    HELLO: _hello,
    **dict.fromkeys(_CAUSES, _report),
    ASK: _ask,
}
_DOWNLINKS: dict[int, Callable[[Fields], Downlink]] = {
    WELCOME: _welcome,
    ACK: lambda fields: Ack(integer(array(fields, "ack", 2)[1], "the batch")),
    BOXES: _boxes,
    PREDICTOR: _predictor,
    REJOIN: _rejoin,
    GOODBYE: lambda fields: Goodbye(integer(array(fields, "goodbye", 2)[1], "the steps")),
    REFUSAL: _refusal,
}
