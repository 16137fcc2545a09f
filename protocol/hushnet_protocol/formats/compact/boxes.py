"""The body of a message with boxes: packed on a grid, or as the knots of a curve."""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence

from hushnet_protocol import limits
from hushnet_protocol.formats.compact.bits import Reader, Writer, within
from hushnet_protocol.geometry import MAX_CELL, Cells
from hushnet_protocol.messages import Boxes, ProtocolError

MAX_SHIFT, MAX_WIDTH = 7, 55
COUNT_ORDER, START_ORDER, WIDTH_ORDER, LENGTH_ORDER, RISE_ORDER = 3, 4, 2, 4, 4


def straight_piece(start: Cells, end: Cells, length: int) -> list[Cells]:
    """The boxes after `start`, up to and including `end`."""
    steps, pairs = range(1, length + 1), zip(start, end, strict=True)
    return list(zip(*[[a + (b - a) * i // length for i in steps] for a, b in pairs], strict=True))


def write_boxes(out: Writer, boxes: Boxes, origin: Cells) -> bytes:
    """Any cells come out exactly, on the coarsest grid that holds them all."""
    out.fixed(boxes.last, 1)
    out.code(boxes.offset, 0)
    points = [boxes.cells[i] for i in boxes.knots] or boxes.cells
    out.code(len(points), COUNT_ORDER)
    if not points:
        return out.done()
    shift = _spare_bits(itertools.chain.from_iterable(points))
    channels = [[cell >> shift for cell in channel] for channel in zip(*points, strict=True)]
    out.fixed(bool(boxes.knots), 1)
    out.fixed(shift, 3)
    starts = [channel[0] if boxes.knots else min(channel) for channel in channels]
    for start, cell in zip(starts, origin, strict=True):
        out.signed(start - (cell >> shift), START_ORDER)
    if boxes.knots:
        _write_pieces(out, boxes.knots, list(zip(*channels, strict=True)))
    else:
        _write_packed(out, starts, channels)
    return out.done()


def read_boxes(bits: Reader, batch: int, origin: Cells) -> Boxes:
    last = bool(bits.fixed(1))
    offset = within(bits.code(0), "the offset", 0, limits.MAX_SPAN)
    count = within(bits.code(COUNT_ORDER), "the number of boxes", 0, limits.MAX_HORIZON - 1)
    cells: list[Cells] = []
    knots: tuple[int, ...] = ()
    if count:
        is_curve, shift = bits.fixed(1), bits.fixed(3)
        start = tuple(((cell >> shift) + bits.signed(START_ORDER)) << shift for cell in origin)
        if is_curve:
            cells, knots = _read_pieces(bits, start, count, shift)
        else:
            cells = _read_packed(bits, start, count, shift)
    bits.done()
    if cells and max(map(abs, itertools.chain.from_iterable(cells))) > MAX_CELL:
        raise ProtocolError(f"a cell must lie within ±{MAX_CELL}")
    return Boxes(batch, offset, last, tuple(cells), knots)


def _spare_bits(cells: Iterable[int]) -> int:
    """The low bits that are zero in every cell."""
    marked = functools.reduce(operator.or_, cells, 1 << MAX_SHIFT)
    return (marked & -marked).bit_length() - 1


def _write_packed(out: Writer, lows: Sequence[int], channels: Sequence[Sequence[int]]) -> None:
    boxes, box_width = [0] * len(channels[0]), 0  # each box's channels, joined in one number
    for low, cells in zip(lows, channels, strict=True):
        out.code(width := (max(cells) - low).bit_length(), WIDTH_ORDER)
        boxes = [box << width | cell - low for box, cell in zip(boxes, cells, strict=True)]
        box_width += width
    out.row(boxes, box_width)


def _read_packed(bits: Reader, lows: Cells, count: int, shift: int) -> list[Cells]:
    shape = [(low, within(bits.code(WIDTH_ORDER), "a width", 0, MAX_WIDTH)) for low in lows]
    return [
        tuple([low + (bits.fixed(width) << shift) for low, width in shape]) for _ in range(count)
    ]


def _write_pieces(out: Writer, knots: Sequence[int], points: Sequence[Sequence[int]]) -> None:
    for (i, start), (j, end) in itertools.pairwise(zip(knots, points, strict=True)):
        out.code(j - i - 1, LENGTH_ORDER)
        for a, b in zip(start, end, strict=True):
            out.signed(b - a, RISE_ORDER)


def _read_pieces(
    bits: Reader, start: Cells, count: int, shift: int
) -> tuple[list[Cells], tuple[int, ...]]:
    cells, knots = [start], [0]
    for _ in range(count - 1):
        length = 1 + bits.code(LENGTH_ORDER)
        knots.append(within(knots[-1] + length, "a knot's place", 1, limits.MAX_HORIZON - 2))
        end = tuple(cell + (bits.signed(RISE_ORDER) << shift) for cell in cells[-1])
        cells += straight_piece(cells[-1], end, length)
    return cells, tuple(knots)
