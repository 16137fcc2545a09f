"""From a sensor's report to the evidence of each of its steps."""

from collections.abc import Iterator

from hushnet_observer.evidence import Evidence, Status
from hushnet_observer.strategies.plan import Plan
from hushnet_protocol.messages import Cause, Report


def read_report(report: Report, plan: Plan) -> Iterator[Evidence]:
    """What a report says of each of its steps, given the plan whose boxes the sensor held."""
    gaps = {
        offset: Evidence(Status.LOST if gap.lost else Status.MISSING)
        for gap in report.gaps
        for offset in range(gap.offset, gap.offset + gap.length)
    }
    for offset in range(report.count - (report.value is not None)):
        yield gaps.get(offset) or plan.silence(offset)
    if report.cause is Cause.EVENT:
        yield Evidence(Status.EVENT, report.value, plan.silence(report.count - 1).centre)
    elif report.cause is Cause.FORCED:  # an event is forced only if the plan has boxes
        yield Evidence(Status.FORCED if plan.has_boxes else Status.EVENT, report.value)


def without_box(evidence: Evidence) -> Evidence:
    """Silence against a box that the observer cannot know says nothing, and counts as lost."""
    if evidence.status is Status.SILENT:
        return Evidence(Status.LOST)
    return evidence._replace(centre=None)
