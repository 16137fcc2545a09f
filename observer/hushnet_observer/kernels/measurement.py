"""A step's evidence in the form that the compiled filter reads."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushnet_observer.kernels.arrays import Row, Rows, filled, zeros
from hushnet_observer.kernels.gaussian import shared_factor
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array


@struct
class Measurement:
    """What is known of z = matrix·y: its value, or a box H around it."""

    is_box: bool
    channels: int
    weighted: bool  # false where the matrix is the identity
    matrix: Rows
    wrap: Row
    has_angles: bool
    target: Row  # the value, or the box's centre
    origin: Row  # zeros
    delta: Row
    variance: Row  # of the noise
    correlated: bool
    noise_factor: Rows
    draws: int  # M, of the Monte Carlo likelihood (38); 0 is analytic
    adapted: bool  # propose from the joint Gaussian, not from the transition
    truncated: bool  # propose from that Gaussian cut to the box, not from the mixture
    # The mixture (18) that stands in for the box. A value is one point of no width.
    components: int
    points: Rows  # relative to the target
    blur: Rows  # the noise's covariance plus a component's
    blur_factor: Rows


class Sight(NamedTuple):
    """Which linear view of y is known, and to within what half-widths."""

    matrix: Array | None  # None is y itself
    wrap: Sequence[float]
    delta: Sequence[float] | None  # None for a value


class Method(NamedTuple):
    """How the filter treats one kind of measurement."""

    adapted: bool
    mixture_points: int = 0  # D, in each channel; with 0 an adapted filter truncates
    draws: int = 0


def make_measurement(sight: Sight, method: Method, R: Array, particles: int) -> Measurement:
    seen, noise, period = Measurement(), R, np.array(sight.wrap)
    if sight.matrix is not None:
        seen.weighted, seen.matrix = True, filled(sight.matrix)
        noise = sight.matrix @ R @ sight.matrix.T
        noise += 1e-12 * np.diag(np.diag(noise))  # the matrix's rows may be linearly dependent
    m = seen.channels = len(noise)
    seen.wrap, seen.target, seen.delta = filled(period), zeros(m), zeros(m)
    seen.origin, seen.has_angles, seen.adapted = zeros(m), bool(period.any()), method.adapted
    points, width = np.zeros((1, m)), np.zeros(m)
    if sight.delta is not None:
        # A box that goes all the way round an angle says nothing about it.
        delta = np.minimum(sight.delta, 1e100)
        seen.delta[:] = np.where((period > 0) & (2 * delta >= period), 1e3 * period, delta)
        seen.is_box, seen.draws, seen.truncated = True, method.draws, not method.mixture_points
        if count := method.mixture_points:
            axis = np.linspace(-1.0, 1.0, count) if count > 1 else np.zeros(1)
            points = seen.delta * np.array(list(itertools.product(axis, repeat=m)))
            width = seen.delta / count
    seen.variance, seen.correlated = filled(np.diag(noise)), bool(np.tril(noise, -1).any())
    seen.components, seen.points = len(points), filled(points)
    seen.blur = filled(noise + np.diag(width**2))
    seen.noise_factor = shared_factor(noise, particles)
    if method.adapted:
        seen.blur_factor = shared_factor(seen.blur, particles)
    return seen
