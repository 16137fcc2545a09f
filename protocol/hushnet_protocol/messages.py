"""Everything that a sensor and an observer say to each other. formats/ has the bytes.

A report covers the steps `first` to `end - 1`. Its answer names the batch `end`, the first step
that the answer's boxes apply to, and so acknowledges the report.

No message is changed once it is made. Those of every exchange are not frozen only because a frozen
dataclass takes three times as long to make.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from hushnet_protocol.geometry import Cells, Geometry, Matrix, Vector, has_nan
from hushnet_protocol.limits import VERSION

GAIN_BITS = 10  # a gain is a whole number of 1,024ths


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
    # Not in wire version 1, where only the sensor that a run starts for itself is sent this.
    PERIODIC = 5  # nowhere: it skips every sample but the one at `max_silence`
    TREND = 6  # along a line from its own Holt smoothing
    DBP = 7  # along a line through the two edges of its latest samples


VERSION_1_POLICIES = frozenset(each for each in Policy if each < Policy.PERIODIC)
COMPACT_POLICIES = frozenset(Policy) - {Policy.PREDICTED}
WITHOUT_BOXES = frozenset({Policy.NO_BOXES, Policy.PERIODIC})
WITH_LINE = frozenset({Policy.TREND, Policy.DBP})
OWN_BOXES = WITHOUT_BOXES | WITH_LINE | {Policy.LAST_SENT}  # no answer is needed to judge on


class Cause(IntEnum):
    """Why a report is sent. The value is its type on the wire."""

    EVENT = 1  # the last sample left its box
    FORCED = 2  # the last sample had no box
    HEARTBEAT = 3
    END = 4  # the samples have ended
    PAUSE = 5  # the sensor was stopped, and may come back


EVENT, FORCED = Cause.EVENT, Cause.FORCED  # looking up a member of an enum is slow
WITH_VALUE = frozenset({EVENT, FORCED})
CLOSING = frozenset({Cause.END, Cause.PAUSE})


class Abilities(NamedTuple):
    """What a compact sensor declares of itself."""

    channels: int  # 0 if it takes the observer's word
    policies: frozenset[Policy]
    frame: int  # bytes in a message, each way
    boxes: int  # in a batch
    keep: int  # acknowledged reports


@dataclass(frozen=True, slots=True)
class Hello:
    name: str  # on the compact wire, empty if the connection tells it
    token: int  # drawn at each start, to tell a restart from a reconnection
    attempt: int  # echoed, so that a late answer to an earlier hello is not mistaken for this one's
    version: int = VERSION
    abilities: Abilities | None = None


class Gap(NamedTuple):
    """Steps of a report that were not compared with a box, or not in every channel."""

    offset: int
    length: int
    lost: bool  # dropped by the sensor, as opposed to missing at the source
    lacking: int = 0  # if not 0, a bit for each missing channel; the others lay in their box


class Line(NamedTuple):
    """Where the sensor's own boxes start from, at a report's last step. NaN is no box."""

    level: Vector
    slope: tuple[int, ...] = ()  # codes, as in lines.py, under a policy `WITH_LINE`


@dataclass(slots=True, unsafe_hash=True)
class Report:
    """Every step outside `gaps` lay inside its box, except the last one if there is a `value`."""

    cause: Cause
    first: int
    count: int
    gaps: tuple[Gap, ...] = ()
    value: Vector | None = None  # on the compact wire, NaN in a channel that the sample lacks
    line: Line | None = None  # of the boxes that follow, under a policy `WITH_LINE`
    end: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.end = self.first + self.count


def lacking_in(sample: Vector) -> int:
    """A bit for each channel that the sample lacks, as in a `Gap`."""
    return sum(math.isnan(y) << channel for channel, y in enumerate(sample))


def latest_values(value: Vector | None, before: Vector | None) -> Vector | None:
    """Each channel's latest value, once `value` has been sent."""
    if value and before and has_nan(value):
        return tuple(b if math.isnan(a) else a for a, b in zip(value, before, strict=True))
    return value or before


@dataclass(slots=True, unsafe_hash=True)
class Bundle:
    """Consecutive reports in one message. The answer to the last acknowledges them all."""

    reports: tuple[Report, ...]
    age: int = 0  # samples taken since the last report's last step
    box: Line | None = None  # of the first report's silence, where uplinks go unacknowledged

    @property
    def first(self) -> int:
        return self.reports[0].first

    @property
    def end(self) -> int:
        return self.reports[-1].end


def reports_in(message: Report | Bundle) -> tuple[Report, ...]:
    return message.reports if isinstance(message, Bundle) else (message,)


@dataclass(frozen=True, slots=True)
class Ask:
    """A request to send the boxes of `batch` again, from `offset` on."""

    batch: int
    offset: int


@dataclass(frozen=True, slots=True)
class More:
    """A request for one more part of a downlink that is longer than a frame."""

    index: int


@dataclass(frozen=True, slots=True)
class Stray:
    """An uplink that cannot be read, since its connection has had no welcome."""


class Tuning(NamedTuple):
    """How a sensor finds and extends its `Line`. The first three are gains."""

    damping: int = 1 << GAIN_BITS
    level_gain: int = 0
    slope_gain: int = 0
    window: int = 2
    edge: int = 1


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
    # Only the compact wire carries the rest.
    lifetime_ms: int = 0  # the longest that a message can be under way
    doze_us: int = 0  # from the end of an uplink to its answer, if the radio is to sleep meanwhile
    delay: int = 0  # steps that a report may wait for others
    listen_every: int = 0  # if not 0, reports go unanswered, and it listens after one in so many
    tuning: Tuning = Tuning()  # noqa: RUF009

    @property
    def bundles(self) -> bool:
        """Whether every report travels in a `Bundle`."""
        return bool(self.delay or self.listen_every)


@dataclass(frozen=True, slots=True)
class Welcome:
    attempt: int
    resume: int  # the first step that the observer does not have
    present: int  # the step that is due now, by the observer's clock
    rules: Rules
    version: int = VERSION


@dataclass(slots=True, unsafe_hash=True)
class Ack:
    batch: int


@dataclass(slots=True, unsafe_hash=True)
class Boxes:
    """Box centres for the steps from `batch + offset` on."""

    batch: int
    offset: int
    last: bool  # no box follows these, so the next step is a forced event
    cells: tuple[Cells, ...]
    knots: tuple[int, ...] = ()  # if the cells lie on straight pieces, the indices of their ends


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


Uplink = Hello | Report | Bundle | Ask | More
Downlink = Welcome | Ack | Boxes | Predictor | Rejoin | Goodbye | Refusal
