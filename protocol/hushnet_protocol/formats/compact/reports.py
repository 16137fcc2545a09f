"""The body of an uplink with one report, or with a bundle of them.

A value is written as its distance from `reference`, which has each channel's latest value in ticks.
Writing and reading both keep that list up to date.
"""

import math
import struct
from collections.abc import Sequence

from hushnet_protocol import limits
from hushnet_protocol.fixed_point import FAR, FINE_BITS, FixedGeometry, Scale
from hushnet_protocol.formats.compact.bits import Reader, Writer, folded, unfolded, within
from hushnet_protocol.geometry import Vector
from hushnet_protocol.lines import MAX_SLOPE_CODE
from hushnet_protocol.messages import (
    CLOSING,
    EVENT,
    FORCED,
    WITH_LINE,
    WITH_VALUE,
    WITHOUT_BOXES,
    Bundle,
    Cause,
    Gap,
    Line,
    ProtocolError,
    Report,
    Rules,
)

ABSENT, FLOAT, NEAR = range(3)  # a value's code; from NEAR on, it is a distance
MISSING, LOST, PARTIAL = range(3)  # a gap's kind
VALUE_ORDER, LEVEL_ORDER, COUNT_ORDER = 8, 3, 3
MOST_TICKS = FAR >> FINE_BITS


class _Body:
    def __init__(self, rules: Rules, reference: list[int]) -> None:
        assert isinstance(rules.geometry, FixedGeometry)
        self._rules, self._scales, self._reference = rules, rules.geometry.scales, reference
        self._has_boxes = rules.policy not in WITHOUT_BOXES
        self._usual = EVENT if self._has_boxes else FORCED
        self._has_lines = rules.policy in WITH_LINE

    def _age_on_time(self, reports: Sequence[Report]) -> int:
        """That of a bundle whose first report has waited as long as it may."""
        return reports[0].end + self._rules.delay - reports[-1].end


class ReportWriter(_Body):
    def write(self, out: Writer, message: Report | Bundle) -> bytes:
        self._out = out
        if isinstance(message, Report):
            self._report(message)
            return out.done()
        out.code(len(message.reports) - 1, 0)
        on_time = message.age == self._age_on_time(message.reports)
        out.fixed(on_time, 1)
        if not on_time:
            out.code(message.age, 2)
        if self._rules.listen_every:
            out.fixed(message.box is not None, 1)
            if message.box and self._has_boxes:
                self._values(message.box.level, VALUE_ORDER, self._reference)
                self._slopes(message.box)
        for report in message.reports:
            self._report(report)
        return out.done()

    def _report(self, report: Report) -> None:
        out, plain = self._out, report.cause is self._usual and not report.gaps
        out.fixed(plain, 1)
        out.code(report.count - plain, COUNT_ORDER)
        if not plain:
            out.fixed(report.cause, 3)
            self._gaps(report.gaps)
        if report.value:
            self._values(report.value, VALUE_ORDER, self._reference)
        if report.line:
            self._values(report.line.level, LEVEL_ORDER, self._reference.copy())
            self._slopes(report.line)

    def _gaps(self, gaps: tuple[Gap, ...]) -> None:
        out, free = self._out, 0
        out.code(len(gaps), 0)
        for gap in gaps:
            out.code(gap.offset - free, 1)
            out.code(gap.length - 1, 1)
            out.fixed(PARTIAL if gap.lacking else LOST if gap.lost else MISSING, 2)
            out.fixed(gap.lacking, len(self._scales) * bool(gap.lacking))
            free = gap.offset + gap.length

    def _values(self, values: Vector, order: int, reference: list[int]) -> None:
        out = self._out
        for channel, scale in enumerate(self._scales):
            if (ticks := scale.ticks(value := values[channel])) is not None:
                out.code(NEAR + folded(ticks - reference[channel]), order)
                reference[channel] = ticks
            elif math.isnan(value):
                out.code(ABSENT, order)
            else:
                out.code(FLOAT, order)
                out.fixed(int.from_bytes(struct.pack(">d", value)), 64)

    def _slopes(self, line: Line) -> None:
        for code in line.slope:
            self._out.fixed(code + MAX_SLOPE_CODE, 8)


class ReportReader(_Body):
    def read(self, bits: Reader, first: int) -> Report | Bundle:
        self._bits = bits
        message = self._bundle(first) if self._rules.bundles else self._report(first)
        bits.done()
        within(message.end, "a step", 0, limits.MAX_STEP)
        return message

    def _bundle(self, first: int) -> Bundle:
        bits, box = self._bits, None
        count = within(1 + bits.code(0), "the number of reports", 1, limits.MAX_BUNDLE)
        stated_age = None if bits.fixed(1) else bits.code(2)
        if self._rules.listen_every and bits.fixed(1):
            box = self._box()
        reports = [self._report(first)]
        while len(reports) < count:
            reports.append(self._report(reports[-1].end))
        if count > 1 and any(each.cause in CLOSING for each in reports):
            raise ProtocolError("an end or a pause must travel alone")
        within(reports[-1].end - first, "the steps in a bundle", 0, limits.MAX_SPAN)
        age = self._age_on_time(reports) if stated_age is None else stated_age
        return Bundle(tuple(reports), within(age, "the age", 0, limits.MAX_STEP), box)

    def _box(self) -> Line:
        if not self._has_boxes:  # all that counts is that a value has been sent before
            return Line((math.nan,) * len(self._scales))
        return Line(self._values(VALUE_ORDER, self._reference), self._slopes())

    def _report(self, first: int) -> Report:
        bits = self._bits
        plain = bits.fixed(1)
        count = plain + bits.code(COUNT_ORDER)
        cause = self._usual if plain else Cause(within(bits.fixed(3), "a cause", 1, len(Cause)))
        within(count, "the count", cause not in CLOSING, limits.MAX_SPAN)
        gaps = () if plain else self._gaps(count - (cause in WITH_VALUE))
        value = self._values(VALUE_ORDER, self._reference) if cause in WITH_VALUE else None
        if value and all(map(math.isnan, value)):
            raise ProtocolError("an event must have a value in some channel")
        line = None
        if self._has_lines and cause not in CLOSING:
            line = Line(self._values(LEVEL_ORDER, self._reference.copy()), self._slopes())
        return Report(cause, first, count, gaps, value, line)

    def _gaps(self, steps: int) -> tuple[Gap, ...]:
        bits, channels = self._bits, len(self._scales)
        gaps, free = [], 0
        for _ in range(within(bits.code(0), "the number of gaps", 0, limits.MAX_GAPS)):
            offset, length, lacking = free + bits.code(1), 1 + bits.code(1), 0
            free = within(offset + length, "a gap's end", 1, steps)
            if (kind := within(bits.fixed(2), "a gap's kind", MISSING, PARTIAL)) == PARTIAL:
                lacking = within(bits.fixed(channels), "the lacking channels", 1, 2**channels - 2)
            gaps.append(Gap(offset, length, kind == LOST, lacking))
        return tuple(gaps)

    def _values(self, order: int, reference: list[int]) -> Vector:
        values = []
        for channel, scale in enumerate(self._scales):
            if (code := self._bits.code(order)) >= NEAR:
                ticks = reference[channel] + unfolded(code - NEAR)
                reference[channel] = within(ticks, "a value in ticks", -MOST_TICKS, MOST_TICKS)
                values.append(scale.value(ticks))
            else:
                values.append(self._far(scale) if code == FLOAT else math.nan)
        return tuple(values)

    def _far(self, scale: Scale) -> float:
        value: float = struct.unpack(">d", self._bits.fixed(64).to_bytes(8))[0]
        if not math.isfinite(value) or scale.fine(value) is not None:
            raise ProtocolError("a float must be finite, and too large for ticks")
        return value

    def _slopes(self) -> tuple[int, ...]:
        if not self._has_lines:
            return ()
        codes = (self._bits.fixed(8) - MAX_SLOPE_CODE for _ in self._scales)
        return tuple(within(code, "a slope", -MAX_SLOPE_CODE, MAX_SLOPE_CODE) for code in codes)
