"""The boxes that answer one report, each placed at a chosen distance from its sample."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hushnet.testing.conformance.oracle import Rows, Unboxed, weighed
from hushnet.testing.conformance.samples import displaced
from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.geometry import Cells, Vector
from hushnet_protocol.limits import MAX_STATES
from hushnet_protocol.messages import Ack, Boxes, Downlink, Policy, Predictor, Rules


class Batch:
    """This base has no boxes, as under a policy by which the sensor makes its own."""

    def __init__(
        self, first: int, rules: Rules, cells: Sequence[Cells] = (), most: int = 0
    ) -> None:
        """`most` is the number of boxes that the sensor can hold."""
        self.first = first
        self._rules, self._cells, self._most = rules, list(cells), most
        self._sent: set[int] = set()

    def answer(self, offset: int = 0) -> list[Downlink]:
        """What a faultless observer sends for the report, or for an `ask` from `offset`."""
        return [Ack(self.first)]

    def part(self, start: int = 0, stop: int | None = None) -> Boxes:
        """With no `stop`, the rest of the batch."""
        cells = tuple(self._cells[start:stop])
        return Boxes(self.first, min(start, len(self._cells)), stop is None, cells)

    def note_sent(self, message: Downlink) -> None:
        if isinstance(message, Boxes) and message.batch == self.first:
            self._sent.update(range(message.offset, message.offset + len(message.cells)))

    def centre(self, offset: int) -> Vector | Unboxed:
        if offset not in self._sent:
            return Unboxed.UNSENT if offset < len(self._cells) else Unboxed.FORCED
        grid = self._rules.geometry.grid
        return tuple(cell * size for cell, size in zip(self._cells[offset], grid, strict=True))


class StreamedBatch(Batch):
    def __init__(self, first: int, rules: Rules, cells: Sequence[Cells], most: int) -> None:
        super().__init__(first, rules, cells[:most], most)

    def answer(self, offset: int = 0) -> list[Downlink]:
        return [self.part(offset)]

    def as_curve(self, knots: Sequence[int]) -> Boxes:
        """Move the boxes between these onto straight pieces."""
        knots = [knot for knot in knots if knot < len(self._cells)]
        for start, stop in itertools.pairwise(knots):
            ends = list(zip(self._cells[start], self._cells[stop], strict=True))
            for i in range(stop - start):
                self._cells[start + i] = tuple(a + (b - a) * i // (stop - start) for a, b in ends)
        del self._cells[max(knots, default=0) + 1 :]
        return replace(self.part(), knots=tuple(knots))


class PushedBatch(Batch):
    """It has a box for every step, and no end."""

    def answer(self, offset: int = 0) -> list[Downlink]:
        offsets = range(offset, len(self._cells))[: self._most]
        return [Ack(self.first), *(self.part(each, each + 1) for each in offsets)]


class PredictedBatch(Batch):
    """The state holds the coming centres, and A moves them up by one box at each step.

    b and d are not zero, and the state makes up for them, so a sensor must add both.
    """

    DEPTH = 12

    def __init__(self, first: int, rules: Rules, cells: Sequence[Cells], most: int) -> None:
        super().__init__(first, rules, cells, most)
        grid, m = rules.geometry.grid, rules.geometry.channels
        boxes = cells[: min(self.DEPTH, MAX_STATES // m)]
        n, b, d = len(boxes) * m, 3, 7.25  # in cells; the quarter is there to be rounded away
        self._predictor = Predictor(
            first,
            state=tuple(
                (cell - i * b - d + (0.25 if i % 2 else -0.25)) * size
                for i, box in enumerate(boxes)
                for cell, size in zip(box, grid, strict=True)
            ),
            A=tuple(_unit_row(n, row + m if row + m < n else row) for row in range(n)),
            b=tuple(b * size for size in grid) * len(boxes),
            C=tuple(_unit_row(n, row) for row in range(m)),
            d=tuple(d * size for size in grid),
        )
        later = range(1, rules.max_silence - len(boxes) + 1)
        self._cells = [*boxes, *(tuple(cell + i * b for cell in boxes[-1]) for i in later)]

    def answer(self, offset: int = 0) -> list[Downlink]:
        return [self._predictor]

    def note_sent(self, message: Downlink) -> None:
        if message is self._predictor:
            self._sent.update(range(len(self._cells)))


BATCHES: dict[Policy, type[Batch]] = {
    Policy.STREAMED: StreamedBatch,
    Policy.PUSHED: PushedBatch,
    Policy.PREDICTED: PredictedBatch,
}


def place(first: int, rules: Rules, rows: Rows | None, shifts: Sequence[int], most: int) -> Batch:
    """A batch whose centres lie `shifts` 256ths of Δ from their samples."""
    if rules.policy is not Policy.STREAMED:  # only a streamed batch can end early
        shifts = [*shifts, *[0] * rules.max_silence][: rules.max_silence]
    geometry, cells = rules.geometry, []
    for step, shift in enumerate(shifts, first):
        sample = rows[step] if rows and step < len(rows) else (0.0,) * geometry.channels
        centre = displaced(geometry, weighed(geometry, sample), step, shift)
        cells.append(tuple(round(z / size) for z, size in zip(centre, geometry.grid, strict=True)))
    return BATCHES[rules.policy](first, rules, cells, most)


def in_frames(message: Downlink, codec: Codec) -> Iterator[Downlink]:
    """The message, or if it has too many boxes for a frame, several that hold them."""
    while isinstance(message, Boxes) and (head := codec.cut(message)).cells != message.cells:
        yield head
        sent = len(head.cells)
        message = Boxes(message.batch, message.offset + sent, message.last, message.cells[sent:])
    yield message


def _unit_row(length: int, one_at: int) -> Vector:
    return tuple(float(column == one_at) for column in range(length))
