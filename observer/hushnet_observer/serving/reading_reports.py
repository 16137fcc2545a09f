"""From a sensor's report to the evidence of each of its steps."""

import math
from collections.abc import Iterator

from hushnet_observer.evidence import Evidence, Status
from hushnet_observer.strategies.plan import Plan
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Cause, Gap, Report, lacking_in


def read_report(report: Report, plan: Plan) -> Iterator[Evidence]:
    """What a report says of each of its steps, given the plan whose boxes the sensor held."""
    gaps = {
        offset: _in_gap(gap, offset, plan)
        for gap in report.gaps
        for offset in range(gap.offset, gap.offset + gap.length)
    }
    for offset in range(report.count - (report.value is not None)):
        yield gaps.get(offset) or plan.silence(offset)
    if report.cause is Cause.EVENT and (value := report.value):
        centre = plan.silence(report.count - 1).centre
        if any(map(math.isnan, value)):
            centre = _without(centre, lacking_in(value))
        yield Evidence(Status.EVENT, value, centre)
    elif report.cause is Cause.FORCED:  # an event is forced only if the plan has boxes
        yield Evidence(Status.FORCED if plan.has_boxes else Status.EVENT, report.value)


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
