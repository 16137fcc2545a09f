"""The normal mass of the interval ±delta, and draws from it, accurate however far out it lies.

The work is split into short loops, since a processor overlaps only the iterations of a short loop.
"""

from typing import Any

from hushnet_observer.kernels.arithmetic import fill
from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.jit import kernel, scalar
from hushnet_observer.kernels.primitives import select
from hushnet_observer.kernels.random import uniform
from hushnet_observer.kernels.special import (
    ROOT_TAU,
    exp,
    guess_tail_quantile,
    log,
    refine_tail_quantile,
    scaled_tail,
)

_PEAK = 1.0 / ROOT_TAU  # of the standard normal density
_WIDE = 11.0  # deviations; past this half-width, the far tail cannot change a bit of the mass


@kernel
def _far_tail(above: Row, mean: Row, precision: Row, delta: float, n: int) -> None:
    """The mass beyond the interval's farther end, over the height of the bell at its nearer end."""
    for i in range(n):
        above[i] = exp(-2.0 * abs(mean[i]) * delta * precision[i] * precision[i])
    for i in range(n):
        above[i] *= scaled_tail((abs(mean[i]) + delta) * precision[i])


@kernel
def _split_line(mean: Row, precision: Row, delta: float, out: Rows, n: int) -> None:
    """Mirror the interval so that its centre is above the mean, and measure it.

    The rows of `out` get the mass inside it, the mass above it, and the mass below it if the mean
    is inside. The first two lack the factor exp(`_log_scale`). The second starts as `_far_tail`.
    """
    inside, above, below = out[0], out[1], out[2]
    for i in range(n):
        below[i] = scaled_tail(abs(abs(mean[i]) - delta) * precision[i])
    for i in range(n):
        near = (abs(mean[i]) - delta) * precision[i]
        height = select(near > 0.0, 1.0, exp(-0.5 * near * near))
        mass = select(near > 0.0, below[i] - above[i], 1.0 - height * (below[i] + above[i]))
        # The difference cancels where the density is flat across the interval.
        width = 2.0 * delta * precision[i]
        inside[i] = select(width * (1.0 + abs(near)) < 1e-7, width * height * _PEAK, mass)
        above[i] *= height
        below[i] = select(near > 0.0, 1e300, height * below[i])


@scalar
def _log_scale(mean: float, precision: float, delta: float) -> Any:
    near = (abs(mean) - delta) * precision
    return select(near > 0.0, -0.5 * near * near, 0.0)


@kernel
def add_log_mass(out: Row, mean: Row, precision: Row, delta: float, spare: Rows, n: int) -> None:
    """out += log P(|mean + Z / precision| ≤ delta). Overwrites three rows of `spare`."""
    narrow = 0
    for i in range(n):
        narrow += not delta * precision[i] > _WIDE
    if narrow:
        _far_tail(spare[1], mean, precision, delta, n)
    else:
        fill(spare[1], 0.0, n)
    _split_line(mean, precision, delta, spare, n)
    for i in range(n):
        out[i] += log(spare[0, i]) + _log_scale(mean[i], precision[i], delta)


@kernel
def draw_in_interval(
    point: Row, precision: Row, delta: float, seed: int, spare: Rows, n: int
) -> None:
    """Replace each mean by a standard normal draw Z with |mean + Z / precision| ≤ delta."""
    _far_tail(spare[1], point, precision, delta, n)
    _split_line(point, precision, delta, spare, n)
    tail, x, side = spare[0], spare[1], spare[2]
    for i in range(n):
        share = uniform(seed, i)
        above, below = x[i] + (1.0 - share) * tail[i], side[i] + share * tail[i]
        tail[i], side[i] = select(below < above, below, above), select(below < above, -1.0, 1.0)
    for i in range(n):
        tail[i] = log(tail[i]) + _log_scale(point[i], precision[i], delta)
    for i in range(n):
        x[i] = guess_tail_quantile(tail[i])
    for i in range(n):
        x[i] = side[i] * refine_tail_quantile(x[i], tail[i])
    for i in range(n):
        near, far = (abs(point[i]) - delta) * precision[i], (abs(point[i]) + delta) * precision[i]
        draw = select(x[i] > near, select(x[i] < far, x[i], far), near)
        point[i] = select(point[i] > 0.0, -draw, draw)
