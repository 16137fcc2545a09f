"""Where the closed-loop triggers put the next box."""

import math

import numpy as np

from hushnet_observer.filters.prediction import forecast, weigh
from hushnet_observer.filters.workspace import Workspace
from hushnet_observer.numerics.gaussian import add_coloured
from hushnet_observer.numerics.jit import kernel
from hushnet_observer.numerics.memory import Rows, Vector, zeros
from hushnet_observer.numerics.random import Purpose, fill_normal, seed_for
from hushnet_observer.numerics.rows import copy, dot, fill, subtract, total
from hushnet_observer.numerics.special import select
from hushnet_protocol.geometry import MAX_CELL

PLACEMENTS = ("innovation", "coverage")
_COVERAGE = PLACEMENTS.index("coverage")

_SEEDS = 12  # particles tried as the centre before the window slides
_WINDOW = 64  # bins across a box
_BINS = 4 * _WINDOW  # across the range in which it slides


def prepare_placement(s: Workspace, placement: str) -> None:
    s.placement, s.histogram = PLACEMENTS.index(placement), zeros(_BINS)
    s.candidates = zeros(2, s.box.channels)


@kernel
def place_box(s: Workspace) -> None:
    """Set `cells`, and the box's centre to what the sensor will make of them."""
    forecast(s)
    box, z = s.box, weigh(s, s.box, s.expected)
    for a in range(box.channels):
        box.target[a] = _mean(z[a], box.wrap[a], s.count)
    if s.placement == _COVERAGE:
        _cover_most(s, _with_noise(s, z))
    for a in range(box.channels):
        cell = np.rint(box.target[a] / s.grid[a])
        s.cells[a] = 0.0 if math.isnan(cell) else min(max(cell, -MAX_CELL), MAX_CELL) + 0.0
        box.target[a] = s.cells[a] * s.grid[a]


@kernel
def _mean(z: Vector, period: float, n: int) -> float:
    if not period:
        return total(z, n) / n
    sine = cosine = 0.0
    for i in range(n):
        sine += math.sin(z[i] * (math.tau / period))
        cosine += math.cos(z[i] * (math.tau / period))
    return math.atan2(sine, cosine) * (period / math.tau)


@kernel
def _with_noise(s: Workspace, z: Rows) -> Rows:
    """Without it, a box's edge would touch a dense cluster, and half its samples fall outside."""
    n, m = s.count, s.box.channels
    copy(s.offsets[0], z[0], m * n)
    fill_normal(seed_for(s.key, s.step, Purpose.PLACEMENT), s.white[0], m * n)
    add_coloured(s.offsets, s.box.noise_factor, s.white, m, n)
    return s.offsets


@kernel
def _cover_most(s: Workspace, z: Rows) -> None:
    """Move the box from the mean to where it holds most particles, if the gain is no accident."""
    n, m, mean, best, trial = (
        s.count,
        s.box.channels,
        s.box.target,
        s.candidates[0],
        s.candidates[1],
    )
    at_mean, inside, none = s.spare[0], s.spare[1], -1
    held_at_mean = most = _mark_inside(s, z, mean, none, at_mean)
    if held_at_mean >= n - 4:  # a gain of g needs g > 2√g
        return
    copy(best, mean, m)
    for seed in range(_SEEDS):
        for a in range(m):
            trial[a] = z[a, seed * n // _SEEDS]
        held = _mark_inside(s, z, trial, none, inside)
        if held > most:
            most = held
            copy(best, trial, m)
    for a in range(m):
        _mark_inside(s, z, best, a, inside)
        best[a] += _slide_window(s, z[a], best[a], a, inside)
    held = _mark_inside(s, z, best, none, inside)
    disputed = held + held_at_mean - 2.0 * dot(inside, at_mean, n)
    # Each channel gives the search another way to gain by luck.
    if held - held_at_mean > (1.0 + math.sqrt(m)) * math.sqrt(disputed):
        copy(mean, best, m)


@kernel
def _mark_inside(s: Workspace, z: Rows, centre: Vector, ignored: int, inside: Vector) -> float:
    """Flag and count the particles in the box, in all channels but one."""
    n, offset = s.count, s.spare[2]
    fill(inside, 1.0, n)
    for a in range(s.box.channels):
        if a != ignored:
            subtract(offset, z[a], centre[a], s.box.wrap[a], n)
            delta = s.box.delta[a]
            for i in range(n):
                inside[i] = select(abs(offset[i]) <= delta, inside[i], 0.0)
    return total(inside, n)


@kernel
def _slide_window(s: Workspace, z: Vector, centre: float, channel: int, counted: Vector) -> float:
    """The shift that centres the box on the points of the fullest window along one channel."""
    n, counts, offset = s.count, s.histogram, s.spare[2]
    width: float = 2.0 * s.box.delta[channel] / _WINDOW
    subtract(offset, z, centre, s.box.wrap[channel], n)
    fill(counts, 0.0, _BINS)
    for i in range(n):
        position = offset[i] / width + _BINS / 2
        if 0.0 <= position < _BINS:
            counts[int(position)] += counted[i]
    held, most, last = 0.0, 0.0, -1
    for end in range(_BINS):
        held += counts[end] - (counts[end - _WINDOW] if end >= _WINDOW else 0.0)
        if held > most:
            most, last = held, end
    if last < 0:
        return 0.0
    first = max(0, last - _WINDOW + 1)
    while not counts[first]:
        first += 1
    return (first + last + 1 - _BINS) * 0.5 * width
