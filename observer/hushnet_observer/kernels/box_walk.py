"""A Gaussian in a box, one channel at a time: the GHK sampler."""

from hushnet_observer.kernels.arithmetic import add_product, copy, fill
from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.intervals import add_log_mass, draw_in_interval
from hushnet_observer.kernels.jit import kernel
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.random import split
from hushnet_observer.kernels.workspace import Workspace


@kernel
def walk_box(
    s: Workspace,
    box: Measurement,
    mean: Rows,
    factor: Rows,
    drawn: int,
    seed: int,
    white: Rows,
    out: Row,
) -> None:
    """Draw the first `drawn` channels inside the box, each given those before it.

    `white` gets them as L⁻¹·(z − mean), and for the other channels their conditional mean. `out`
    gets the log of an unbiased estimate of the box's probability, which needs all channels but the
    last to be drawn. If they are independent it needs none, and is exact.
    """
    n, m = s.count, box.channels
    fill(out, 0.0, n)
    for a in range(m):
        point, precision = white[a], factor[a * m + a]
        copy(point, mean[a], n)
        for b in range(min(a, drawn)):
            add_product(point, 1.0, factor[a * m + b], white[b], n)
        add_log_mass(out, point, precision, box.delta[a], s.scratch.spare, n)
        if a < drawn:
            _draw_channel(s, point, precision, box.delta[a], split(seed, a))


@on_demand
def _draw_channel(s: Workspace, point: Row, precision: Row, delta: float, seed: int) -> None:
    draw_in_interval(point, precision, delta, seed, s.scratch.spare, s.count)
