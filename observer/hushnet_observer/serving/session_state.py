"""What a session knows of its sensor, in the forms that outlast a report and a restart."""

from dataclasses import dataclass, field
from typing import Any

from hushnet_observer.serving.timeline import Timeline
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Cause, Line, Report, Rules, latest_values


@dataclass(slots=True)
class Held:
    """What the sensor makes its own boxes from."""

    last_sent: Vector | None = None
    line: Line | None = None

    def after(self, report: Report) -> "Held":
        return Held(latest_values(report.value, self.last_sent), report.line or self.line)


@dataclass(frozen=True)
class SessionState:
    """What a checkpoint keeps of a session, so that it can resume after a restart."""

    belief: bytes
    last_sent: Vector | None
    token: int
    closed: Cause | None
    anchor: float
    virtual: bool
    boxes: list[bytes] = field(default_factory=list)  # that the sensor holds
    # So many further reports may rest on boxes that were sent and not stored.
    recomputed: int = 0  # by the first release, whose boxes follow from the belief
    unknown: int = 0  # in a journal that is lost
    line: Line | None = None
    version: int = 1  # of the wire
    timeline: dict[str, Any] | None = None  # under the real clock, from format 3 on


def timeline_of(
    saved: SessionState | None, next_step: int, rules: Rules, transit: float
) -> Timeline | None:
    if rules.virtual:
        return None
    timeline, last = Timeline(rules.sample_time, transit), next_step - 1
    if saved and saved.timeline:
        timeline.load(saved.timeline)
    elif saved and not saved.virtual:  # an older checkpoint knows only its last arrival
        timeline.note(last, last, saved.anchor + last * rules.sample_time)
    return timeline
