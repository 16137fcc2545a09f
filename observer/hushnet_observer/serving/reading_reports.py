"""From a sensor's report to the evidence of each of its steps."""

import math
from collections.abc import Iterator

from hushnet_observer.evidence import EVENT, FORCED, Evidence, Status
from hushnet_observer.strategies.plan import Plan
from hushnet_protocol import messages
from hushnet_protocol.geometry import Vector, has_nan
from hushnet_protocol.messages import Gap, Report, lacking_in


def read_report(report: Report, plan: Plan) -> Iterator[Evidence]:
    """What a report says of each of its steps, given the plan whose boxes the sensor held."""
    gaps: dict[int, Evidence] = {}
    for gap in report.gaps:
        for offset in range(gap.offset, gap.offset + gap.length):
            gaps[offset] = _in_gap(gap, offset, plan)
    value = report.value
    for offset in range(report.count - (value is not None)):
        yield gaps[offset] if offset in gaps else plan.silence(offset)
    if value and report.cause is messages.EVENT:
        centre = plan.silence(report.count - 1).centre
        if has_nan(value):
            centre = _without(centre, lacking_in(value))
        yield Evidence(EVENT, value, centre)
    elif report.cause is messages.FORCED:  # an event is forced only if the plan has boxes
        yield Evidence(FORCED if plan.has_boxes else EVENT, value)


def _in_gap(gap: Gap, offset: int, plan: Plan) -> Evidence:
    if not gap.lacking:
        return Evidence(Status.LOST if gap.lost else Status.MISSING)
    silence = plan.silence(offset)
    return silence._replace(centre=_without(silence.centre, gap.lacking))


def _without(centre: Vector | None, lacking: int) -> Vector | None:
    """A channel that had no sample was not compared with its box."""
    return centre and tuple(math.nan if lacking >> i & 1 else z for i, z in enumerate(centre))


def without_box(evidence: Evidence) -> Evidence:
    """Silence against a box that the observer cannot know says nothing, and counts as lost."""
    if evidence.status is Status.SILENT:
        return Evidence(Status.LOST)
    return evidence._replace(centre=None)
