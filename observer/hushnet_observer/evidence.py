"""What the observer has learned of one step: the paper's Y_k."""

from enum import Enum
from typing import NamedTuple

from hushnet_protocol.geometry import Vector


class Status(Enum):
    """What became of a step's sample."""

    EVENT = "event"
    FORCED = "forced"
    SILENT = "silent"
    SKIPPED = "skipped"  # not sent, and compared with no box
    MISSING = "missing"
    LOST = "lost"
    UNKNOWN = "unknown"  # the sensor has not reported this step yet


# Looking up a member of an enum is slow, so the path of every step uses these.
EVENT, FORCED, SILENT, SKIPPED, MISSING, LOST, UNKNOWN = Status


class Evidence(NamedTuple):
    """Each channel says its value, or else that it lay in its box, or else nothing.

    A channel without a value or without a box has NaN there. None stands for NaN in every channel.
    """

    status: Status
    value: Vector | None = None  # y
    centre: Vector | None = None  # the box's, in F·y; an event keeps that of the box it left

    @classmethod
    def sent(cls, value: Vector) -> "Evidence":
        return cls(EVENT, value)

    @classmethod
    def silent(cls, centre: Vector) -> "Evidence":
        return cls(SILENT, None, centre)


NO_SAMPLE = Evidence(MISSING)
