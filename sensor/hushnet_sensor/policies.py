"""Where the sensor finds the box for a step: one small class for each policy."""

from enum import Enum

from hushnet_protocol.geometry import Cells, Vector
from hushnet_protocol.lines import Extension
from hushnet_protocol.messages import Boxes, Downlink, Line, Policy, Predictor, ProtocolError, Rules
from hushnet_protocol.predictor import Prediction


class NoBox(Enum):
    YET = "it is still to come, so the sample waits"
    EVER = "there is none, so the sample is sent"
    NEEDED = "the sample is skipped, whatever it is"


YET, EVER, NEEDED = NoBox  # looking up a member of an enum is slow


class BoxPolicy:
    """The boxes of one batch. This base has none, as before the first event."""

    line: Line | None = None  # what they start from: the sensor's trend, or else its last values

    def centre(self, offset: int) -> Vector | NoBox:
        return EVER

    def take(self, message: Downlink) -> None:
        """Keep what an answer that names this batch says of its boxes."""

    def awaited(self, offset: int) -> int | None:
        """The first box from `offset` on that is worth keeping the radio on for."""
        return None

    @property
    def operations(self) -> int:
        return 0


class AfterEvent(BoxPolicy):
    """The base of the policies. It has no boxes either, as under `always`."""

    line: Line

    def __init__(self, rules: Rules, line: Line) -> None:
        self._rules, self._geometry, self.line = rules, rules.geometry, line

    def _check_channels(self, channels: int) -> None:
        if channels != self._geometry.channels:
            raise ProtocolError(f"a box has {channels} channels, not {self._geometry.channels}")


class AroundLastSent(AfterEvent):
    def centre(self, offset: int) -> Vector | NoBox:
        return self._geometry.weigh(self.line.level)


class AlongLine(AfterEvent):
    def __init__(self, rules: Rules, line: Line) -> None:
        super().__init__(rules, line)
        self._extension = Extension(line, rules)

    def centre(self, offset: int) -> Vector | NoBox:
        return self._extension.centre(offset)

    @property
    def operations(self) -> int:
        return self._extension.operations


class Periodic(AfterEvent):
    def centre(self, offset: int) -> Vector | NoBox:
        return NEEDED if offset + 1 < self._rules.max_silence else EVER


class Pushed(AfterEvent):
    """Periodic downlink: the radio wakes for each box when its sample is due."""

    def __init__(self, rules: Rules, line: Line) -> None:
        super().__init__(rules, line)
        self._cells: dict[int, Cells] = {}
        self._length: int | None = None
        self._is_curve, self._used = False, 0

    @property
    def operations(self) -> int:
        """A curve takes one addition for each channel and step."""
        return self._used * self._geometry.channels if self._is_curve else 0

    def centre(self, offset: int) -> Vector | NoBox:
        if offset in self._cells:
            self._used = offset + 1
            return self._geometry.centre(self._cells[offset])
        return YET if self._length is None or offset < self._length else EVER

    def take(self, message: Downlink) -> None:
        if isinstance(message, Boxes):
            if message.cells:
                self._check_channels(len(message.cells[0]))
            self._cells.update(enumerate(message.cells, message.offset))
            self._is_curve |= len(message.knots) > 1
            if message.last:
                self._length = message.offset + len(message.cells)


class Streamed(Pushed):
    """Precomputation: the radio stays on until the whole batch is here."""

    _complete_to = 0

    def awaited(self, offset: int) -> int | None:
        hole = offset if offset > self._complete_to else self._complete_to
        while hole in self._cells:
            hole += 1
        self._complete_to = hole
        return hole if self._length is None or hole < self._length else None


class Predicted(AfterEvent):
    _prediction: Prediction | None = None

    def centre(self, offset: int) -> Vector | NoBox:
        return YET if self._prediction is None else self._prediction.centre(offset)

    def take(self, message: Downlink) -> None:
        if isinstance(message, Predictor) and self._prediction is None:
            self._check_channels(len(message.d))
            self._prediction = Prediction(message, self._geometry)

    def awaited(self, offset: int) -> int | None:
        return offset if self._prediction is None else None

    @property
    def operations(self) -> int:
        return self._prediction.operations if self._prediction else 0


POLICIES: dict[Policy, type[AfterEvent]] = {
    Policy.NO_BOXES: AfterEvent,
    Policy.LAST_SENT: AroundLastSent,
    Policy.STREAMED: Streamed,
    Policy.PUSHED: Pushed,
    Policy.PREDICTED: Predicted,
    Policy.PERIODIC: Periodic,
    Policy.TREND: AlongLine,
    Policy.DBP: AlongLine,
}
