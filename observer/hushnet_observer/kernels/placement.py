"""The built-in triggers, fused into the compiled step so that a box takes one call."""

import math

from hushnet_observer.kernels.arithmetic import copy, total
from hushnet_observer.kernels.arrays import Row, Rows
from hushnet_observer.kernels.coverage import cover_most
from hushnet_observer.kernels.gaussian import add_coloured
from hushnet_observer.kernels.jit import EntryPoint, kernel, scalar
from hushnet_observer.kernels.on_demand import on_demand
from hushnet_observer.kernels.prediction import draw_blind_set, predict, weigh
from hushnet_observer.kernels.primitives import rint
from hushnet_observer.kernels.random import Purpose, fill_normal, seed_for
from hushnet_observer.kernels.workspace import Workspace
from hushnet_protocol.geometry import MAX_CELL


@scalar
def nearest_cell(centre: float, grid: float) -> int:
    cell = rint(centre / grid)
    return 0 if math.isnan(cell) else int(min(max(cell, -MAX_CELL), MAX_CELL))


@kernel
def place_box(s: Workspace) -> None:
    """Choose the box's `cells`, and put its centre on the grid, where the sensor will have it."""
    box, placement = s.measurement, s.placement
    z = _centre_on_mean(s)
    if placement.covers:
        _centre_on_most_draws(s, z)
    for a in range(box.channels):
        placement.cells[a] = nearest_cell(box.target[a], placement.grid[a])
        box.target[a] = placement.cells[a] * placement.grid[a]


@EntryPoint
def forecast_step(s: Workspace) -> None:
    """Compute a `Forecast`: its mean goes in the box's centre, and its draws in the search."""
    predict(s)
    _draw_measurements(s, _centre_on_mean(s))


@kernel
def _centre_on_mean(s: Workspace) -> Rows:
    """The innovation trigger: ŷ_k (12). Returns the F·h(x) that it averaged."""
    draw_blind_set(s)
    box, z = s.measurement, weigh(s, s.measurement, s.blind.expected)
    for a in range(box.channels):
        box.target[a] = _mean(z[a], box.wrap[a], s.count)
    return z


@on_demand
def _centre_on_most_draws(s: Workspace, z: Rows) -> None:
    """The coverage trigger."""
    _draw_measurements(s, z)
    cover_most(s.placement.search)


@kernel
def _mean(z: Row, period: float, n: int) -> float:
    if not period:
        return total(z, n) / n
    sine = cosine = 0.0
    for i in range(n):
        sine += math.sin(z[i] * (math.tau / period))
        cosine += math.cos(z[i] * (math.tau / period))
    return math.atan2(sine, cosine) * (period / math.tau)


@kernel
def _draw_measurements(s: Workspace, z: Rows) -> None:
    """Draw z with noise. Without it, a box's edge would touch a dense cluster and miss half."""
    n, m, draws, white = s.count, s.measurement.channels, s.placement.search.draws, s.scratch.white
    copy(draws[0], z[0], m * n)
    fill_normal(seed_for(s.key, s.step, Purpose.PLACEMENT), white[0], m * n)
    add_coloured(draws, s.measurement.noise_factor, white, m, n)
