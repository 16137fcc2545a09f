"""The memory of one particle filter, as its compiled step sees it. Kernels call it `s`."""

import numpy as np

from hushnet_observer.kernels.arrays import Indices, Row, Rows, filled, zeros
from hushnet_observer.kernels.calls import Calls
from hushnet_observer.kernels.cloud import cloud_of, cloud_size
from hushnet_observer.kernels.coverage import Search
from hushnet_observer.kernels.measurement import Measurement
from hushnet_observer.kernels.structs import struct
from hushnet_observer.state_space import Array, Model


@struct
class Noise:
    """root·u, where u is standard normal in `rank` dimensions."""

    root: Rows
    rank: int


@struct
class Dynamics:
    """What the step needs to know of the model, beside its functions."""

    linear: bool
    draws_moves: bool
    draws_prior: bool
    x0: Row
    prior: Noise
    transition: Noise


@struct
class BlindSet:
    """The paper's second particle set: equally weighted, and moved without the measurement."""

    is_drawn: bool
    is_weighed: bool
    particles: Rows
    expected: Rows  # their h(x)
    log_likelihood: Row


@struct
class Joint:
    """For each particle, the Gaussian (13) of the next state and its measurement.

    x = mean + noise.root·u, and z − target = offset + slope·u + bend·v + noise, where u and v are
    standard normal. The factor is that of z's covariance.
    """

    mean: Rows
    offset: Rows
    slope: Rows
    bend: Rows
    factor: Rows


@struct
class Proposal:
    """What the stages of an adapted update hand to each other."""

    sigma_points: bool
    parents: Joint
    children: Joint
    shares: Rows  # of each mixture component
    look_ahead: Row  # log p̂(Y | x), of each parent
    aim: Rows  # the z that each child is drawn for
    blur_factor: Rows
    log_weights: Row
    log_implied: Row


@struct
class RecoveryState:
    """The settings of the recovery rule, and its way back to Python."""

    threshold: float
    callback: int  # an address; it sets `succeeded`
    is_silent: bool
    succeeded: bool
    refitted: bool
    refit: Noise
    measurement: Measurement  # the step's measurement, set to use the truncated proposal


@struct
class Placement:
    """A box that the step placed itself."""

    covers: bool  # by the coverage trigger, and not at the mean
    search: Search
    grid: Row
    cells: Indices
    trigger_probability: float


@struct
class Scratch:
    """Temporary arrays. Only `ancestors` lasts from one call in step.py to the next."""

    ancestors: Indices
    normals: Rows
    moved: Rows
    measured: Rows
    jacobian: Rows
    weighed: Rows
    offsets: Rows
    residual: Rows
    white: Rows
    spare: Rows


@struct
class Workspace:
    calls: Calls
    dynamics: Dynamics
    count: int  # N
    states: int
    key: int
    step: int  # k, the step being computed

    belief: Row  # laid out as in cloud.py, and updated in place
    weights: Row  # W, within `belief`
    particles: Rows  # X, within `belief`
    measurement: Measurement
    means: Rows  # the prediction: particle i moves to means[:, i] + noise
    noise: Noise
    has_expected: bool
    expected: Rows  # h(x) of the new particles, where the update has left it behind
    unexplained: bool

    blind: BlindSet
    proposal: Proposal
    recovery: RecoveryState
    placement: Placement
    scratch: Scratch


def make_workspace(model: Model, calls: Calls, channels: int, components: int) -> Workspace:
    """A workspace with room for measurements of so many channels and mixture components."""
    s, n, d, m = Workspace(), calls.count, model.states, channels
    s.calls, s.dynamics, s.count, s.states = calls, _dynamics(model), n, d
    s.belief, s.means = zeros(cloud_size(d, n)), zeros(d, n)
    s.weights, s.particles = cloud_of(s.belief, d)[0], cloud_of(s.belief, d)[1:]

    s.blind = blind = BlindSet()
    blind.particles, blind.expected, blind.log_likelihood = zeros(d, n), zeros(m, n), zeros(n)

    s.proposal = proposal = Proposal()
    proposal.parents, proposal.children = _joint(s.means, m), _joint(zeros(d, n), m)
    proposal.shares, proposal.aim = zeros(components, n), zeros(m, n)
    proposal.blur_factor, proposal.look_ahead = zeros(m * m, n), zeros(n)
    proposal.log_weights, proposal.log_implied = zeros(n), zeros(n)

    s.recovery, s.placement = RecoveryState(), Placement()
    s.recovery.refit = _noise(np.zeros((d, d)))

    s.scratch = scratch = Scratch()
    scratch.ancestors = np.zeros(n + 1, np.int64)
    # Normal draws come in pairs, so their arrays have a row to spare.
    scratch.normals, scratch.white = zeros(d + m + 1, n), zeros(m + 1, n)
    scratch.moved, scratch.spare = zeros(d, n), zeros(3, n)
    scratch.jacobian = zeros(m * d if model.jacobian else 1, n)
    for name in ("measured", "weighed", "offsets", "residual"):
        setattr(scratch, name, zeros(m, n))
    return s


def _dynamics(model: Model) -> Dynamics:
    dynamics = Dynamics()
    dynamics.linear, dynamics.x0 = model.linear is not None, filled(model.x0)
    dynamics.draws_moves, dynamics.draws_prior = model.draws_moves, model.sample_x0 is not None
    dynamics.prior, dynamics.transition = _noise(model.prior_root), _noise(model.noise_root)
    return dynamics


def _noise(root: Array) -> Noise:
    noise = Noise()
    noise.root, noise.rank = filled(root), root.shape[1]
    return noise


def _joint(means: Array, m: int) -> Joint:
    joint, (d, n) = Joint(), means.shape
    joint.mean, joint.offset, joint.factor = means, zeros(m, n), zeros(m * m, n)
    joint.slope, joint.bend = zeros(d * m, n), zeros(d * m, n)
    return joint
