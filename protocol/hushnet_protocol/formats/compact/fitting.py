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
    return replace(draft, cells=tuple([_rounded(box, COARSE) for box in draft.cells]))


def as_curve(draft: Boxes) -> Boxes:
    """Straight pieces, each as long as it can be."""
    cells, knots = [_rounded(draft.cells[0], KNOT_GRID)], [0]
    while len(cells) < len(draft.cells):
        length, end = _longest_piece(cells[-1], draft.cells[len(cells) :])
        cells += straight_piece(cells[-1], end, length)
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


def _longest_piece(start: Cells, boxes: Sequence[Cells]) -> tuple[int, Cells]:
    """Each box narrows the slopes that pass near it. The piece ends on a box's own centre."""
    lows, highs = [-math.inf] * len(start), [math.inf] * len(start)
    best = 1, _rounded(boxes[0], KNOT_GRID)
    for length, box in enumerate(boxes, 1):
        end, reaches = _rounded(box, KNOT_GRID), True
        for i, origin in enumerate(start):
            lows[i] = max(lows[i], (box[i] - origin - LEEWAY + 1) / length)  # decoding rounds down
            highs[i] = min(highs[i], (box[i] - origin + LEEWAY) / length)
            if lows[i] > highs[i]:
                return best
            reaches = reaches and lows[i] <= (end[i] - origin) / length <= highs[i]
        if reaches:
            best = length, end
    return best


def _rounded(box: Cells, grid: int) -> Cells:
    return tuple([(cell + grid // 2) // grid * grid for cell in box])
