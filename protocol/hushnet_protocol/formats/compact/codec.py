"""The compact codec: which form a message takes, and what each end remembers for that."""

from dataclasses import replace
from typing import Self

from hushnet_protocol import limits
from hushnet_protocol.fixed_point import FINE_BITS, FixedGeometry
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.compact import fitting, joining, parts
from hushnet_protocol.formats.compact.bits import Reader, Writer, within
from hushnet_protocol.formats.compact.boxes import read_boxes, write_boxes
from hushnet_protocol.formats.compact.numbering import NUMBERS, Latest, Numbers
from hushnet_protocol.formats.compact.reports import ReportReader, ReportWriter
from hushnet_protocol.geometry import Cells
from hushnet_protocol.messages import (
    CLOSING,
    COMPACT_POLICIES,
    Ack,
    Ask,
    Boxes,
    Bundle,
    Downlink,
    Goodbye,
    Hello,
    More,
    ProtocolError,
    Reason,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Stray,
    Uplink,
    Welcome,
    reports_in,
)

# First bytes. A short number is added to those of the first line, and a version to the second's.
SHORT_ACK, SHORT_BOXES, SHORT_REPORT, NUMBERED_REPORT = 0x00, 0x20, 0xA0, 0xE0
WELCOME, HELLO = 0x40, 0x80
ACK, BOXES, REJOIN, DOWN_PART, LAST_DOWN_PART, GOODBYE, REFUSAL = range(0x48, 0x4F)
REPORT, ASK, MORE, UP_PART, LAST_UP_PART = range(0x88, 0x8D)
_NUMBERED = SHORT_REPORT, NUMBERED_REPORT
VERSIONS = range(2, 8)
STEP_ORDER = 8


class CompactCodec(Codec):
    version = joining.VERSION
    policies = COMPACT_POLICIES

    def __init__(self) -> None:
        self._rules: Rules | None = None  # from the welcome
        self._frame = limits.MIN_FRAME  # from the hello
        self._latest, self._numbers = Latest(), Numbers()
        self._assembly: parts.Assembly | None = None
        self._parts: list[bytes] = []  # of the latest downlink that needed them

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        numbered = len(data) > 1 and data[0] & -NUMBERS in _NUMBERED
        return numbered or (len(data) > 1 and HELLO + VERSIONS[0] <= data[0] <= LAST_UP_PART)

    @classmethod
    def under(cls, rules: Rules, frame: int) -> Self:
        codec = cls()
        codec._rules, codec._frame = rules, frame
        return codec

    @property
    def awaits_parts(self) -> bool:
        return self._assembly is not None

    def send(self, message: Uplink | Downlink, now: float) -> list[bytes]:
        match message:
            case Report() | Bundle():
                data = self._numbered_report(message, now)
            case Ack() | Boxes():
                data = self._answer(message)
            case _:
                if isinstance(message, Hello) and message.abilities:
                    self._frame = message.abilities.frame
                elif isinstance(message, Welcome):
                    self._rules, self._latest = message.rules, Latest()
                data = self.encode(message)
        if len(data) <= self._frame:
            return [data]
        if isinstance(message, Hello | Report | Bundle | Ask):
            return parts.split(data, self._frame, UP_PART)
        self._parts = parts.split(data, self._frame, DOWN_PART)
        return self.part(0)

    def part(self, index: int) -> list[bytes]:
        return self._parts[index : index + 1]

    def encode(self, message: Uplink | Downlink) -> bytes:
        """In the long form, which needs no earlier message but the welcome."""
        match message:
            case Report() | Bundle():
                return self._report(REPORT, message, self._zeros())
            case Boxes(batch):
                return write_boxes(_with_step(BOXES, batch), message, tuple(self._zeros()))
            case Ack(batch):
                return _with_step(ACK, batch).done()
            case Goodbye(steps):
                return _with_step(GOODBYE, steps).done()
            case Ask(batch, offset):
                (out := _with_step(ASK, batch)).code(offset, 0)
                return out.done()
            case Hello(version=version):
                return joining.write_hello(Writer(HELLO + version), message)
            case Welcome(version=version):
                return joining.write_welcome(Writer(WELCOME + version), message)
            case More(index):
                return bytes([MORE, index])
            case Rejoin():
                return bytes([REJOIN])
            case Refusal(reason, text):
                cut = text.encode()[: self._frame - 2].decode(errors="ignore")
                return bytes([REFUSAL, reason]) + cut.encode()
        raise TypeError(f"the compact wire has no {type(message).__name__}")

    def decode_uplink(self, data: bytes) -> Uplink | Stray | None:
        if _first_byte(data) in (UP_PART, LAST_UP_PART):
            if not self._assembly or self._assembly.check != parts.check_of(data):
                self._assembly = parts.Assembly(parts.check_of(data))
            if not (whole := self._assembly.add(data, last=data[0] == LAST_UP_PART)):
                return None
            data, self._assembly = whole, None
            within(len(data), "a message's size", 1, limits.MAX_UPLINK_BYTES)
        kind, bits = data[0], Reader(data)
        if kind == REPORT or kind & -NUMBERS in _NUMBERED:
            return self._read_report(kind, bits) if self._rules else Stray()
        if kind - HELLO in VERSIONS:
            _check_version(kind - HELLO)
            hello = joining.read_hello(bits)
            self._frame = hello.abilities.frame if hello.abilities else self._frame
            return hello
        if kind == ASK:
            message: Uplink = Ask(_step(bits), within(bits.code(0), "offset", 0, limits.MAX_SPAN))
            self._latest = self._latest._replace(asked=True)
        elif kind == MORE:
            message = More(bits.fixed(8))
        else:
            raise ProtocolError(f"no uplink starts with the byte {kind:#04x}")
        bits.done()
        return message

    def decode_downlink(self, data: bytes) -> Downlink | More | None:
        if _first_byte(data) not in (DOWN_PART, LAST_DOWN_PART):
            return self._read_downlink(data)
        check, index, assembly = parts.check_of(data), data[1], self._assembly
        if not assembly or assembly.check != check:
            if index:  # a late copy, since the sensor asks for parts in order
                return None
            assembly = self._assembly = parts.Assembly(check)
        elif index and index != assembly.lacking:
            return None
        if whole := assembly.add(data, last=data[0] == LAST_DOWN_PART):
            self._assembly = None
            return self._read_downlink(whole)
        return More(within(assembly.lacking, "a part's index", 0, parts.MAX_PARTS - 1))

    def fits(self, message: Uplink | Downlink) -> bool:
        return len(self.encode(message)) <= self._frame

    def size(self, message: Uplink | Downlink) -> int:
        """In the short form, after values of 0."""
        if isinstance(message, Ack):
            return 1
        if isinstance(message, Boxes):
            return len(write_boxes(Writer(SHORT_BOXES), message, tuple(self._zeros())))
        if isinstance(message, Report | Bundle) and not self._terms.listen_every:
            return len(self._report(SHORT_REPORT, message, self._zeros()))
        return len(self.encode(message))

    def box_size(self, channels: int) -> int:
        return channels

    def batch_size(self, boxes: int, channels: int) -> int:
        return 2 + channels * (1 + boxes) * (boxes > 0)

    def weight(self, boxes: Boxes) -> float:
        if not boxes.cells:
            return 0.0
        size = len(write_boxes(Writer(SHORT_BOXES), boxes, boxes.cells[0]))
        weight = max(size - 2 - len(boxes.cells[0]), 0.5) / len(boxes.cells[0])
        return weight * fitting.late_share(boxes)

    def shaped(self, draft: Boxes) -> Boxes:
        if not draft.cells:
            return draft
        ways = (self.cut(way(draft)) for way in (fitting.as_curve, fitting.on_coarse_grid))
        return min(ways, key=lambda boxes: (-len(boxes.cells), len(self.encode(boxes))))

    def cut(self, boxes: Boxes) -> Boxes:
        def start(points: int) -> Boxes:
            knots = boxes.knots[:points]
            cells = boxes.cells[: knots[-1] + 1 if knots else points]
            return replace(boxes, cells=cells, knots=knots, last=False)

        fitting_count, too_many = 1, len(boxes.knots or boxes.cells)
        if too_many <= 1 or self.fits(boxes):
            return boxes
        while too_many - fitting_count > 1:
            middle = (fitting_count + too_many) // 2
            if self.fits(start(middle)):
                fitting_count = middle
            else:
                too_many = middle
        return start(fitting_count)

    @property
    def _terms(self) -> Rules:
        assert self._rules is not None
        return self._rules

    def _zeros(self) -> list[int]:
        return [0] * self._terms.geometry.channels

    def _origin(self) -> Cells:
        """The cells of the latest values, from which short boxes are measured."""
        geometry = self._terms.geometry
        assert isinstance(geometry, FixedGeometry)
        pairs = zip(self._latest.reference, geometry.scales, strict=True)
        return tuple(ticks << FINE_BITS >> scale.cell_bits for ticks, scale in pairs)

    def _report(self, kind: int, message: Report | Bundle, reference: list[int]) -> bytes:
        is_short = kind & -NUMBERS == SHORT_REPORT
        out = Writer(kind) if is_short else _with_step(kind, message.first)
        return ReportWriter(self._terms, reference).write(out, message)

    def _numbered_report(self, message: Report | Bundle, now: float) -> bytes:
        """Only a report's first try can be short, so a repeat always gets through."""
        latest, rules = self._latest, self._terms
        if rules.listen_every or reports_in(message)[-1].cause in CLOSING:
            return self.encode(message)
        if message.end < latest.end:
            return self.encode(message)
        is_new = message.end > latest.end
        number = self._numbers.take(now, rules.lifetime_ms / 1000) if is_new else latest.number
        if is_new and number is not None and latest.number is not None:
            reference = list(latest.reference)
            if len(data := self._report(SHORT_REPORT + number, message, reference)) <= self._frame:
                self._latest = Latest(message.end, number, tuple(reference))
                return data
        data = self._report(REPORT, message, reference := self._zeros())
        if not is_new and tuple(reference) != latest.reference:
            number = None  # the two forms would leave the observer with different references
        self._latest = Latest(message.end, number, tuple(reference))
        return data if number is None else bytes([NUMBERED_REPORT + number]) + data[1:]

    def _read_report(self, kind: int, bits: Reader) -> Report | Bundle | None:
        latest, number = self._latest, None if kind == REPORT else kind % NUMBERS
        if kind & -NUMBERS != SHORT_REPORT:
            first, reference = _step(bits), self._zeros()
        elif latest.number is not None and number == (latest.number + 1) % NUMBERS:
            first, reference = latest.end, list(latest.reference)
        else:
            return None
        message = ReportReader(self._terms, reference).read(bits, first)
        if message.end >= latest.end:
            self._latest = Latest(message.end, number, tuple(reference))
        return message

    def _answer(self, message: Ack | Boxes) -> bytes:
        end, number, _, asked = self._latest
        if number is None or asked or message.batch != end:
            return self.encode(message)
        if isinstance(message, Ack):
            return bytes([SHORT_ACK + number])
        data = write_boxes(Writer(SHORT_BOXES + number), message, self._origin())
        return data if len(data) <= self._frame else self.encode(message)

    def _read_downlink(self, data: bytes) -> Downlink | None:
        kind, bits, latest = data[0], Reader(data), self._latest
        if kind - WELCOME in VERSIONS or 0x90 <= kind <= 0x9F:  # the latter is msgpack's
            _check_version(kind - WELCOME if kind < 0x90 else 1)
            welcome = joining.read_welcome(bits)
            self._rules, self._latest = welcome.rules, latest._replace(number=None)
            return welcome
        if kind == REFUSAL:
            reason = Reason(within(bits.fixed(8), "the reason", 0, max(Reason)))
            return Refusal(reason, bits.tail().decode(errors="replace"))
        if kind == BOXES:
            return read_boxes(bits, _step(bits), tuple(self._zeros())) if self._rules else None
        if kind < WELCOME and kind % NUMBERS != latest.number:
            return None
        if kind & -NUMBERS == SHORT_BOXES:
            return read_boxes(bits, latest.end, self._origin())
        if kind in (ACK, GOODBYE):
            message: Downlink = (Ack if kind == ACK else Goodbye)(_step(bits))
        elif kind == REJOIN or kind < SHORT_BOXES:
            message = Rejoin() if kind == REJOIN else Ack(latest.end)
        else:
            raise ProtocolError(f"no downlink starts with the byte {kind:#04x}")
        bits.done()
        return message


def _first_byte(data: bytes) -> int:
    within(len(data), "a frame's size", 1, limits.MAX_FRAME)
    return data[0]


def _with_step(kind: int, step: int) -> Writer:
    (out := Writer(kind)).code(step, STEP_ORDER)
    return out


def _step(bits: Reader) -> int:
    return within(bits.code(STEP_ORDER), "a step", 0, limits.MAX_STEP)


def _check_version(version: int) -> None:
    if version != joining.VERSION:
        raise ProtocolError(
            f"the other end speaks protocol version {version}, and this one {joining.VERSION}",
            Reason.VERSION,
        )
