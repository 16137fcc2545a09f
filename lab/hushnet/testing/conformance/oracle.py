"""The judge of every report. It follows the documents' words, and shares no arithmetic with our
sensors, so that a fault of theirs cannot hide here too.

The examiner chooses only numbers that are exact in binary, so nothing below rounds by accident.
"""

import math
from collections.abc import Callable
from enum import Enum

from hushnet.testing.conformance.line import describe
from hushnet.testing.conformance.outcomes import Violation
from hushnet_protocol.fixed_point import FixedGeometry
from hushnet_protocol.geometry import Geometry, Vector
from hushnet_protocol.messages import WITH_LINE, Cause, Gap, Line, Policy, Report, Rules

LARGEST = 1e12  # the largest size of a sample that the examiner does not know

Rows = list[Vector]  # a sample for each step, with NaN in a channel that it lacks


class Unboxed(Enum):
    FORCED = "has no box"
    UNSENT = "has a box that had not been sent yet"
    SKIPPED = "lies between two periodic samples"


Centres = Callable[[int], Vector | Unboxed]  # by the offset in a batch


def is_missing(sample: Vector) -> bool:
    return all(map(math.isnan, sample))


def weighed(geometry: Geometry, sample: Vector) -> Vector:
    rows = geometry.weights or ()
    return tuple(sum(f * y for f, y in zip(row, sample, strict=True)) for row in rows) or sample


def distance(geometry: Geometry, centre: Vector, sample: Vector) -> float:
    """In Δ, over the channels that the sample has. It is infinite from a centre that is absent."""
    furthest = 0.0
    channels = zip(weighed(geometry, sample), centre, geometry.delta, geometry.wrap, strict=True)
    for z, middle, delta, period in channels:
        if not math.isnan(z):
            way = (z - middle + period / 2) % period - period / 2 if period else z - middle
            furthest = max(furthest, math.inf if math.isnan(way) else abs(way) / delta)
    return furthest


def as_sent(geometry: Geometry, sample: Vector) -> Vector:
    """On the compact wire it is the nearest tick, and a tie goes up."""
    if not isinstance(geometry, FixedGeometry):
        return sample
    ticks = [scale.value(1) for scale in geometry.scales]
    return tuple((y / tick + 0.5) // 1 * tick for y, tick in zip(sample, ticks, strict=True))


def after(report: Report, before: Line | None) -> Line | None:
    """What the sensor's own boxes start from after this report. None until it has sent a value."""
    if not (report.value or before):
        return None
    if report.line or not report.value:
        return report.line or before
    pairs = zip(report.value, before.level if before else report.value, strict=True)
    return Line(tuple(old if math.isnan(new) else new for new, old in pairs))


def own_centre(rules: Rules, line: Line, offset: int) -> Vector | Unboxed:
    """The box under a policy by which the observer sends none."""
    if rules.policy is Policy.LAST_SENT:
        return weighed(rules.geometry, line.level)
    if rules.policy in WITH_LINE:
        return tuple(_along(rules, line, channel, offset) for channel in range(len(line.level)))
    is_between = rules.policy is Policy.PERIODIC and offset < rules.max_silence - 1
    return Unboxed.SKIPPED if is_between else Unboxed.FORCED


def _along(rules: Rules, line: Line, channel: int, offset: int) -> float:
    assert isinstance(rules.geometry, FixedGeometry)
    scale, code = rules.geometry.scales[channel], line.slope[channel]
    if not abs(fine := line.level[channel] / scale.unit) < 2**60:
        return math.nan
    c = scale.delta.bit_length() - 1 - 8
    e, m = abs(code) >> 3, abs(code) & 7
    level, speed = int(fine), ((8 + m) << (e - 1) if e else m) << (c - 6)
    for _ in range(offset + 1):
        speed = speed * rules.tuning.damping // 1024
        level += speed if code > 0 else -speed
    return ((level + (1 << (c - 1))) >> c << c) * scale.unit


def same(one: object, other: object) -> bool:
    """Equality, under which a lacking channel equals a lacking channel."""
    return one == other or repr(one) == repr(other)


class Oracle:
    def __init__(self, rules: Rules, rows: Rows | None) -> None:
        """With no `rows`, Δ must be so large that every sample is within a cell of zero."""
        self.rules, self.rows = rules, rows
        self.lines: dict[int, Line | None] = {}  # in force at the step where a report starts
        self.gaps: dict[int, Gap | None] = {}  # by step, as the latest report of it has it

    def check(self, report: Report, first: int, sent: Centres | None) -> None:
        """`sent` has the observer's boxes, if the policy is one that uses them."""
        came, rules, line = describe(report), self.rules, self.lines.get(report.first)
        if report.value and len(report.value) != rules.geometry.channels:
            raise Violation(f"one value per channel, with {rules.geometry.channels} channels", came)
        self.lines[report.end] = after(report, line)
        if report.first != first:
            raise Violation(f"a report that starts at step {first}", came)
        if report.count > rules.max_silence:
            raise Violation(f"a heartbeat after max_silence = {rules.max_silence} steps", came)
        gaps = {gap.offset + i: gap for gap in report.gaps for i in range(gap.length)}
        for offset in range(report.count):
            step, gap = first + offset, gaps.get(offset)
            self.gaps[step] = gap
            value = report.value if offset == report.count - 1 else None
            centre: Vector | Unboxed = Unboxed.FORCED
            if line and not (gap and not gap.lacking):
                centre = sent(offset) if sent else own_centre(rules, line, offset)
            expected = self._fault_of_sample(step, gap, value, centre is Unboxed.SKIPPED)
            if not expected and not (gap and not gap.lacking):
                expected = self._fault_of_verdict(step, centre, report.cause if value else None)
            if expected:
                raise Violation(expected, came)
        if report.cause is Cause.END and self.rows and report.end != len(self.rows):
            raise Violation(f"`end` to confirm all of the file's {len(self.rows)} steps", came)

    def _fault_of_sample(
        self, step: int, gap: Gap | None, value: Vector | None, is_skipped: bool
    ) -> str | None:
        """What was expected instead, if the report misstates the sample itself."""
        if self.rows is None:
            is_large = any(abs(y) > LARGEST for y in value or ())
            return (
                f"samples within ±{LARGEST:g}; scale them, or use --samples" if is_large else None
            )
        if step >= len(self.rows):
            return f"`end` after the file's {len(self.rows)} lines"
        sample, line = self.rows[step], f"line {step + 1}"
        if gap and not gap.lacking:
            is_right = gap.lost or is_missing(sample)
            return None if is_right else f"no missing sample at step {step}, which is {line}"
        if is_missing(sample):
            return f"a gap at step {step}, since {line} is empty"
        if value:
            right = as_sent(self.rules.geometry, sample)
            text = " ".join(map(repr, right))
            return None if same(value, right) else f"step {step} to be {text}, from {line}"
        lacking = sum(1 << channel for channel, y in enumerate(sample) if math.isnan(y))
        if (gap.lacking if gap else 0) != lacking and not is_skipped:
            return f"step {step} to lack {f'the channels {lacking:#b}' if lacking else 'nothing'}"
        return None

    def _fault_of_verdict(
        self, step: int, centre: Vector | Unboxed, cause: Cause | None
    ) -> str | None:
        geometry = self.rules.geometry
        if centre is Unboxed.UNSENT:
            return f"step {step} to wait for its box, which had not been sent yet"
        if isinstance(centre, Unboxed):
            due, why = Cause.FORCED if centre is Unboxed.FORCED else None, centre.value
        else:
            sample = self.rows[step] if self.rows else (0.0,) * geometry.channels
            away = distance(geometry, centre, sample)
            is_open = away == 1 and not isinstance(geometry, FixedGeometry)  # the very edge
            due = Cause.EVENT if away > 1 or (is_open and cause) else None
            why = f"lies {away:.4g} Δ from its box's centre"
        words = {None: "silence", Cause.EVENT: "an event", Cause.FORCED: "a forced event"}
        return None if cause is due else f"{words[due]} at step {step}, which {why}"
