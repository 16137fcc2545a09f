"""What a session knows of its sensor, in the forms that outlast a report and a restart."""

from dataclasses import dataclass, field
from typing import Any

from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Cause, Line, Report, latest_values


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
