"""Two ways to move drafted boxes a little, so that they take fewer bits. A cell is about Δ/256."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hushnet_protocol.formats.compact.boxes import straight_piece
from hushnet_protocol.geometry import Cells
from hushnet_protocol.messages import Boxes

COARSE = 32  # cells between two centres of packed boxes
KNOT_GRID = 16
STRAIGHT_ON = 0.125  # knots' worth of bits that the second half of a straight piece takes
LEEWAY = 32  # cells by which a curve may miss a drafted centre


def on_coarse_grid(draft: Boxes) -> Boxes:
    return replace(draft, cells=_rounded(draft.cells, COARSE))


def as_curve(draft: Boxes) -> Boxes:
    """Straight pieces, each as long as it can be."""
    ends = _rounded(draft.cells, KNOT_GRID)  # a piece ends on a box's own centre
    cells, knots = [ends[0]], [0]
    while (done := len(cells)) < len(ends):
        length = _longest_piece(cells[-1], draft.cells[done:], ends[done:])
        cells += straight_piece(cells[-1], ends[done + length - 1], length)
        knots.append(len(cells) - 1)
    return replace(draft, cells=tuple(cells), knots=tuple(knots))


def late_share(boxes: Boxes) -> float:
    """The bytes of a batch's late boxes over its average. A longer batch adds only late ones.

    A curve often bends early and then runs straight, which costs nearly nothing.
    """
    if len(boxes.knots) < 2:
        return 1.0
    late_bends = sum(2 * knot >= len(boxes.cells) for knot in boxes.knots[1:-1])
    return 2 * (late_bends + STRAIGHT_ON) / (len(boxes.knots) - 1)


def _longest_piece(start: Cells, boxes: Sequence[Cells], ends: Sequence[Cells]) -> int:
    """Each box narrows the slopes that pass near it."""
    lows, highs = [-math.inf] * len(start), [math.inf] * len(start)
    best, origins = 1, list(enumerate(start))
    for length, (box, end) in enumerate(zip(boxes, ends, strict=True), 1):
        reaches = True
        for i, origin in origins:
            if (low := (box[i] - origin - LEEWAY + 1) / length) > lows[i]:  # decoding rounds down
                lows[i] = low
            if (high := (box[i] - origin + LEEWAY) / length) < highs[i]:
                highs[i] = high
            if lows[i] > highs[i]:
                return best
            reaches = reaches and lows[i] <= (end[i] - origin) / length <= highs[i]
        if reaches:
            best = length
    return best


def _rounded(boxes: Sequence[Cells], grid: int) -> tuple[Cells, ...]:
    channels = zip(*boxes, strict=True)
    rounded = [[(cell + grid // 2) // grid * grid for cell in each] for each in channels]
    return tuple(zip(*rounded, strict=True))
