"""The settings and the memory of one filter, as its compiled steps see them."""

import itertools
from dataclasses import replace

import numpy as np

from hushnet_observer.filters.belief import belief_size, cloud_of
from hushnet_observer.filters.settings import FilterSettings, uses_mixture
from hushnet_observer.models.calls import BoundModel, Calls
from hushnet_observer.numerics.gaussian import shared_factor
from hushnet_observer.numerics.memory import Array, Indices, Rows, Vector, filled, struct, zeros
from hushnet_protocol.geometry import Geometry


@struct
class View:
    """What is known of a step's measurement: its value y, or a box around z = F·y."""

    is_box: bool
    channels: int
    weighted: bool
    matrix: Rows  # F
    wrap: Vector
    target: Vector  # the sample, or the box's centre
    delta: Vector
    variance: Vector  # of the noise
    correlated: bool
    noise_factor: Rows
    adapted: bool  # propose from the joint Gaussian, not from the transition
    truncated: bool
    # The mixture that stands in for the box. A sample is one point of no width.
    components: int
    points: Rows  # relative to the target
    blur: Rows  # the noise's covariance plus a component's
    blur_factor: Rows


@struct
class Joint:
    """For each particle, a Gaussian of the next state and its measurement.

    x = mean + noise_root·u, and z − target = offset + slope·u + bend·v + noise, where u and v are
    standard normal. The factor is that of z's covariance.
    """

    mean: Rows
    offset: Rows
    slope: Rows
    bend: Rows
    factor: Rows


@struct
class Workspace:
    calls: Calls
    count: int
    states: int
    key: int
    step: int  # the one being computed
    request: int

    belief: Vector  # updated in place
    weights: Vector  # within `belief`
    particles: Rows  # within `belief`
    sample: View
    box: View
    truncated_box: View  # the same box, whatever the setting of the proposal

    linear: bool
    draws_moves: bool
    draws_prior: bool
    sigma_points: bool
    draws: int  # of the Monte Carlo likelihood; 0 is analytic
    x0: Vector
    prior_root: Rows
    prior_rank: int
    transition_root: Rows
    transition_rank: int
    noise_root: Rows  # of this step
    rank: int

    recovery: float
    recover: int  # the address of a callback, which sets `recovered`
    recovered: bool
    silent: bool
    refitted: bool
    refit_root: Rows

    placement: int
    grid: Vector
    cells: Vector
    trigger_probability: float
    histogram: Vector
    candidates: Rows

    # The forecast: equally weighted particles of this step, which have not seen its measurement.
    has_forecast: bool
    has_fit: bool
    forecast: Rows
    expected: Rows  # their h(x)
    fit: Vector  # their log likelihood

    parents: Joint
    children: Joint
    ancestors: Indices
    shares: Rows  # of each mixture component
    look_ahead: Vector
    log_weights: Vector
    log_proposal: Vector
    aim: Rows
    blur_factor: Rows
    noise: Rows

    # Scratch, which holds nothing from one named step to the next.
    moved: Rows
    measured: Rows
    jacobian: Rows
    weighed: Rows
    offsets: Rows
    residual: Rows
    white: Rows
    spare: Rows


def make_workspace(bound: BoundModel, settings: FilterSettings, geometry: Geometry) -> Workspace:
    model, s = bound.model, Workspace()
    n, d, m = settings.particles, model.states, max(model.channels, geometry.channels)
    s.calls, s.count, s.states = bound.calls, n, d
    s.belief = zeros(belief_size(d, n))
    s.weights, s.particles = cloud_of(s.belief, d)[0], cloud_of(s.belief, d)[1:]
    s.sample, s.box = _sample_view(bound, settings), _box_view(bound, settings, geometry)
    if settings.recovery:
        s.truncated_box = _box_view(bound, replace(settings, proposal="truncated"), geometry)
        s.truncated_box.target = s.box.target

    s.linear = model.linear is not None
    s.draws_moves, s.draws_prior = model.draws_moves, model.sample_x0 is not None
    s.sigma_points = settings.moments == "sigma-points" and not s.linear
    s.draws = settings.draws if settings.likelihood == "monte-carlo" else 0
    s.x0, s.recovery, s.refit_root = filled(model.x0), settings.recovery, zeros(d, d)
    s.prior_root, s.prior_rank = filled(model.prior_root), model.prior_root.shape[1]
    s.transition_root, s.transition_rank = filled(model.noise_root), model.noise_root.shape[1]
    s.grid, s.cells = filled(geometry.grid), zeros(geometry.channels)

    s.parents, s.children = _joint(d, m, n), _joint(d, m, n)
    s.ancestors = np.zeros(n + 1, np.int64)
    s.shares, s.blur_factor = zeros(s.box.components, n), zeros(m * m, n)
    s.look_ahead, s.spare, s.noise = zeros(n), zeros(4, n), zeros(d + m, n)
    s.fit, s.log_weights, s.log_proposal = zeros(n), zeros(n), zeros(n)
    s.jacobian = zeros(m * d if model.jacobian else 1, n)
    s.forecast, s.moved = zeros(d, n), zeros(d, n)
    for name in ("expected", "aim", "measured", "weighed", "offsets", "residual", "white"):
        setattr(s, name, zeros(m, n))
    return s


def _joint(d: int, m: int, n: int) -> Joint:
    joint = Joint()
    joint.mean, joint.offset, joint.factor = zeros(d, n), zeros(m, n), zeros(m * m, n)
    joint.slope, joint.bend = zeros(d * m, n), zeros(d * m, n)
    return joint


def _view(noise: Array, wrap: tuple[float, ...], points: Array, width: Array, n: int) -> View:
    view = View()
    view.channels, view.wrap = len(noise), filled(wrap)
    view.target, view.delta = zeros(len(noise)), zeros(len(noise))
    view.variance, view.correlated = filled(np.diag(noise)), bool(np.tril(noise, -1).any())
    view.components, view.points = len(points), filled(points)
    view.blur = filled(noise + np.diag(width**2))
    view.noise_factor, view.blur_factor = shared_factor(noise, n), shared_factor(view.blur, n)
    return view


def _sample_view(bound: BoundModel, settings: FilterSettings) -> View:
    model, origin = bound.model, np.zeros((1, bound.model.channels))
    view = _view(model.R, model.wrap, origin, origin[0], settings.particles)
    view.adapted = settings.kind != "bootstrap"
    return view


def _box_view(bound: BoundModel, settings: FilterSettings, geometry: Geometry) -> View:
    noise, period = bound.model.R, np.array(geometry.wrap)
    if geometry.weights is not None:
        noise = np.array(geometry.weights) @ noise @ np.array(geometry.weights).T
        noise += 1e-12 * np.diag(np.diag(noise))  # the rows of F may depend on each other
    # A box that goes all the way round an angle says nothing about it.
    delta = np.minimum(geometry.delta, 1e100)
    delta = np.where((period > 0) & (2 * delta >= period), 1e3 * period, delta)

    points, width = np.zeros((1, len(delta))), np.zeros(len(delta))
    if uses_mixture(settings, geometry):
        count = settings.mixture_points
        axis = np.linspace(-1.0, 1.0, count) if count > 1 else np.zeros(1)
        points = delta * np.array(list(itertools.product(axis, repeat=len(delta))))
        width = delta / count
    view = _view(noise, geometry.wrap, points, width, settings.particles)
    view.is_box, view.delta = True, filled(delta)
    view.adapted, view.truncated = settings.kind == "auxiliary", settings.proposal == "truncated"
    if geometry.weights is not None:
        view.weighted, view.matrix = True, filled(geometry.weights)
    return view
