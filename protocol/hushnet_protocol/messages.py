"""Everything that a sensor and an observer say to each other. docs/protocol.md has the bytes.

A report covers the steps `first` to `end - 1`. Its answer names the batch `end`, the first step
that the answer's boxes apply to, and so acknowledges the report.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from hushnet_protocol.geometry import Cells, Geometry, Matrix, Vector
from hushnet_protocol.limits import VERSION


class Reason(IntEnum):
    """Why a message is refused."""

    MALFORMED = 0
    VERSION = 1
    NAME_IN_USE = 2
    FULL = 3
    FAILED = 4  # the observer cannot go on with this sensor


class ProtocolError(Exception):
    """The peer sent something that the protocol does not allow."""

    def __init__(self, text: str, reason: Reason = Reason.MALFORMED) -> None:
        super().__init__(text)
        self.reason = reason


class Policy(IntEnum):
    """Where the sensor finds its boxes. The wire says no more of a strategy than this."""

    NO_BOXES = 0
    LAST_SENT = 1  # around the last sample that it sent
    STREAMED = 2  # in a batch that answers its report
    PUSHED = 3  # in a message before each step
    PREDICTED = 4  # by running the affine model that answers its report
    # Not in wire version 1, so only the sensor that a run starts for itself is sent this.
    PERIODIC = 5  # nowhere: it skips every sample but the one at `max_silence`


VERSION_1_POLICIES = frozenset(Policy) - {Policy.PERIODIC}
WITHOUT_BOXES = frozenset({Policy.NO_BOXES, Policy.PERIODIC})


class Cause(IntEnum):
    """Why a report is sent. The value is its type on the wire."""

    EVENT = 1  # the last sample left its box
    FORCED = 2  # the last sample had no box
    HEARTBEAT = 3
    END = 4  # the samples have ended
    PAUSE = 5  # the sensor was stopped, and may come back


WITH_VALUE = frozenset({Cause.EVENT, Cause.FORCED})
CLOSING = frozenset({Cause.END, Cause.PAUSE})


@dataclass(frozen=True, slots=True)
class Hello:
    name: str
    token: int  # drawn at each start, to tell a restart from a reconnection
    attempt: int  # echoed, so that a late answer to an earlier hello is not mistaken for this one's
    version: int = VERSION


class Gap(NamedTuple):
    """Steps of a report that were not compared with a box."""

    offset: int
    length: int
    lost: bool  # dropped by the sensor, as opposed to missing at the source


@dataclass(frozen=True, slots=True)
class Report:
    """Every step outside `gaps` lay inside its box, except the last one if there is a `value`."""

    cause: Cause
    first: int
    count: int
    gaps: tuple[Gap, ...] = ()
    value: Vector | None = None

    @property
    def end(self) -> int:
        return self.first + self.count


@dataclass(frozen=True, slots=True)
class Ask:
    """A request to send the boxes of `batch` again, from `offset` on."""

    batch: int
    offset: int


@dataclass(frozen=True, slots=True)
class Rules:
    """What the sensor needs to know for a whole run."""

    run: int  # changes with the observer's settings
    sample_time: float
    virtual: bool
    policy: Policy
    max_silence: int  # steps that one report may cover
    keep: int  # acknowledged reports that the observer may still ask for again
    timeout_ms: int
    geometry: Geometry


@dataclass(frozen=True, slots=True)
class Welcome:
    attempt: int
    resume: int  # the first step that the observer does not have
    present: int  # the step that is due now, by the observer's clock
    rules: Rules
    version: int = VERSION


@dataclass(frozen=True, slots=True)
class Ack:
    batch: int


@dataclass(frozen=True, slots=True)
class Boxes:
    """Box centres for the steps from `batch + offset` on."""

    batch: int
    offset: int
    last: bool  # no box follows these, so the next step is a forced event
    cells: tuple[Cells, ...]


@dataclass(frozen=True, slots=True)
class Predictor:
    """From step `batch` on: the centre is C·state + d, and then state becomes A·state + b."""

    batch: int
    state: Vector
    A: Matrix
    b: Vector
    C: Matrix
    d: Vector


@dataclass(frozen=True, slots=True)
class Rejoin:
    """The observer does not know this connection, or has lost steps: say hello again."""


@dataclass(frozen=True, slots=True)
class Goodbye:
    """The closing report is on disk."""

    steps: int


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: Reason
    text: str


Uplink = Hello | Report | Ask
Downlink = Welcome | Ack | Boxes | Predictor | Rejoin | Goodbye | Refusal
