"""The search for the box that holds the most draws. docs/filters.md states the rule."""

import math
from collections.abc import Sequence

from hushnet_observer.kernels.arithmetic import copy, dot, fill, subtract, total
from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.jit import EntryPoint, kernel
from hushnet_observer.kernels.special import overwrite
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array

_SEEDS = 12  # draws tried as the centre before the window slides
_WINDOW = 64  # bins across a box
_BINS = 4 * _WINDOW  # bins across the range in which the window slides


@struct
class Search:
    count: int
    channels: int
    draws: Rows
    delta: Row
    wrap: Row
    centre: Row  # the mean at first, and the result in the end
    candidates: Rows
    histogram: Row
    spare: Rows


def make_search(count: int, centre: Array, delta: Array, wrap: Array) -> Search:
    search, m = Search(), len(centre)
    search.count, search.channels, search.draws = count, m, zeros(m, count)
    search.centre, search.delta, search.wrap = centre, delta, wrap
    search.candidates, search.histogram, search.spare = zeros(2, m), zeros(_BINS), zeros(3, count)
    return search


def fullest_box(draws: Array, mean: Array, delta: Array, wrap: Sequence[float]) -> Array:
    """The centre of the box that holds most `draws`, which have shape (count, channels)."""
    search = make_search(len(draws), filled(mean), filled(delta), filled(wrap))
    search.draws[:] = draws.T
    cover_most(search)
    return search.centre


@EntryPoint
def cover_most(search: Search) -> None:
    """Move the box from the mean to where it holds most draws, if the gain is no accident."""
    n, m, mean = search.count, search.channels, search.centre
    best, trial = search.candidates[0], search.candidates[1]
    at_mean, inside, none = search.spare[0], search.spare[1], -1
    held_at_mean = most = _mark_inside(search, mean, none, at_mean)
    if held_at_mean >= n - 4:  # a gain of g draws must exceed 2√g, so over 4 are needed
        return
    copy(best, mean, m)
    for seed in range(_SEEDS):
        for a in range(m):
            trial[a] = search.draws[a, seed * n // _SEEDS]
        held = _mark_inside(search, trial, none, inside)
        if held > most:
            most = held
            copy(best, trial, m)
    for a in range(m):
        _mark_inside(search, best, a, inside)
        best[a] += _slide_window(search, best[a], a, inside)
    held = _mark_inside(search, best, none, inside)
    disputed = held + held_at_mean - 2.0 * dot(inside, at_mean, n)
    # Each channel gives the search another way to gain by luck.
    if held - held_at_mean > (1.0 + math.sqrt(m)) * math.sqrt(disputed):
        copy(mean, best, m)


@kernel
def _mark_inside(search: Search, centre: Row, ignored: int, inside: Row) -> float:
    """Flag and count the draws in the box, leaving out the channel `ignored`."""
    n, offset = search.count, search.spare[2]
    fill(inside, 1.0, n)
    for a in range(search.channels):
        if a != ignored:
            subtract(offset, search.draws[a], centre[a], search.wrap[a], n)
            delta = search.delta[a]
            for i in range(n):
                inside[i] = overwrite(inside[i], not abs(offset[i]) <= delta, 0.0)
    return total(inside, n)


@kernel
def _slide_window(search: Search, centre: float, channel: int, counted: Row) -> float:
    """The shift that centres the box on the draws of the fullest window along one channel."""
    n, counts, offset = search.count, search.histogram, search.spare[2]
    width: float = 2.0 * search.delta[channel] / _WINDOW
    subtract(offset, search.draws[channel], centre, search.wrap[channel], n)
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
