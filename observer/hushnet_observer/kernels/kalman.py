"""One step of the event-based Kalman filter.

The next state and its measurement are one Gaussian, kept as a mean and a square root G, so that
the covariance G·Gᵀ cannot turn negative. Each channel's evidence then narrows it in turn.
"""

import math

from hushnet_observer.kernels.arrays import Indices, Row, Rows
from hushnet_observer.kernels.calls import Calls, invoke
from hushnet_observer.kernels.fit import far_limit
from hushnet_observer.kernels.jit import EntryPoint, kernel, scalar
from hushnet_observer.kernels.placement import nearest_cell
from hushnet_observer.kernels.primitives import rows_from
from hushnet_observer.kernels.small import cholesky, cut_normal, inner, short_offset
from hushnet_observer.kernels.structs import struct
from hushnet_observer.kernels.surprise import LARGEST

# A belief is one flat array: these numbers, the mean, and the covariance row by row.
AT_STEP, HAS_STARTED, RECOVERED, MEAN = range(4)


@struct
class Affine:
    """A function of the state. A linear one has a `matrix`, whose last column is the offset."""

    height: int
    function: int
    matrix: Rows
    wrap: Row


@struct
class Sights:
    """What the step's evidence says of each row of matrix·y: that it lies at target ± delta."""

    count: int
    matrix: Rows
    target: Row  # NaN for a row of which nothing is known
    delta: Row
    wrap: Row


@struct
class Gaussian:
    calls: Calls  # on 2d + 1 states: the mean, and a pair around it for each column of `root`
    states: int
    channels: int
    linear: bool
    spacing: float  # of those pairs, in standard deviations
    curved: bool  # sigma points, which see a function's curvature; otherwise its tangent
    move: Affine
    measure: Affine
    Q: Rows
    noise_root: Rows  # of R
    threshold: float  # of the recovery rule; 0 is off

    belief: Row  # updated in place
    covariance: Rows  # within `belief`
    values: Sights
    boxes: Sights
    grid: Row
    cells: Indices

    mean: Row  # of (x, y)
    y_mean: Row  # within `mean`
    joint: Rows  # G. Its columns: the state's spread, h's curvature, and the measurement noise
    root: Rows  # a square root of `covariance`
    points: Rows
    images: Rows
    along: Row

    silence: float  # the probability of the step's boxes
    unexplained: bool
    surprising: bool  # beyond the threshold, so the belief was left at the prediction


@EntryPoint
def plan_gaussian(g: Gaussian) -> None:
    """Centre the box on the predicted mean, where it also covers most, and assume silence."""
    predict_joint(g)
    boxes = g.boxes
    for a in range(boxes.count):
        centre = inner(boxes.matrix[a], g.y_mean, g.channels)
        g.cells[a] = nearest_cell(short_offset(centre, boxes.wrap[a]), g.grid[a])
        boxes.target[a] = g.cells[a] * g.grid[a]
    g.silence = _narrow(g, boxes)
    _store(g)


@EntryPoint
def update_gaussian(g: Gaussian) -> None:
    predict_joint(g)
    distance = max(_farthest(g, g.values), _farthest(g, g.boxes))
    g.unexplained = distance > far_limit(g.channels)
    g.surprising = distance > g.threshold > 0.0
    if not g.surprising:
        _narrow(g, g.values)
        g.silence = _narrow(g, g.boxes)
        _store(g)


@EntryPoint
def predict_state(g: Gaussian) -> None:
    """x ← f(x) and P ← A·P·Aᵀ + Q. The first d columns of `joint` keep A·root, for a smoother."""
    d, belief = g.states, g.belief
    belief[AT_STEP] += 1.0
    if belief[AT_STEP] == 0.0 or not belief[HAS_STARTED]:
        return  # the prior is the prediction of the first sample
    g.calls.step = int(belief[AT_STEP]) - 1
    _linearise(g, g.move, 0)
    for a in range(d):
        belief[MEAN + a] = g.mean[a]
        for b in range(a + 1):
            entry = inner(g.joint[a], g.joint[b], 2 * d) + g.Q[a, b]
            g.covariance[a, b] = g.covariance[b, a] = entry


@EntryPoint
def predict_joint(g: Gaussian) -> None:
    predict_state(g)
    d, m = g.states, g.channels
    g.calls.step = int(g.belief[AT_STEP])
    _linearise(g, g.measure, d)
    for a in range(d):
        g.mean[a] = g.belief[MEAN + a]
        for j in range(2 * d + m):
            g.joint[a, j] = g.root[a, j] if j < d else 0.0
    for a in range(m):
        for j in range(m):
            g.joint[d + a, 2 * d + j] = g.noise_root[a, j]


@kernel
def _linearise(g: Gaussian, of: Affine, first: int) -> None:
    """Pass the belief through a function, into the rows of `mean` and `joint` from `first` on."""
    d, root, out = g.states, g.root, rows_from(g.joint, first)
    cholesky(root, g.covariance, d)
    if g.linear:
        for a in range(of.height):
            g.mean[first + a] = of.matrix[a, d]
            for j in range(d):
                g.mean[first + a] += of.matrix[a, j] * g.belief[MEAN + j]
                out[a, j] = out[a, d + j] = 0.0
                for b in range(j, d):
                    out[a, j] += of.matrix[a, b] * root[b, j]
        return
    for b in range(d):
        x = g.points[b, 0] = g.belief[MEAN + b]
        for j in range(d):
            g.points[b, 1 + j] = x + g.spacing * root[b, j]
            g.points[b, 1 + d + j] = x - g.spacing * root[b, j]
    invoke(g.calls, of.function, g.points, g.images, of.height)
    for a in range(of.height):
        centre = g.mean[first + a] = g.images[a, 0]
        for j in range(d):
            ahead = short_offset(g.images[a, 1 + j] - centre, of.wrap[a])
            behind = short_offset(g.images[a, 1 + d + j] - centre, of.wrap[a])
            # The u² term of the parabola through the three points has mean 1 and variance 2.
            bend = (ahead + behind) / (2.0 * g.spacing**2) if g.curved else 0.0
            out[a, j], out[a, d + j] = (ahead - behind) / (2.0 * g.spacing), math.sqrt(2.0) * bend
            g.mean[first + a] += bend


@kernel
def _look_along(g: Gaussian, sights: Sights, row: int) -> float:
    """Set `along` to this row's part of G, and return how far its target lies from its mean."""
    d, m, weights = g.states, g.channels, sights.matrix[row]
    for j in range(2 * d + m):
        g.along[j] = 0.0
        for b in range(m):
            g.along[j] += weights[b] * g.joint[d + b, j]
    miss: float = short_offset(sights.target[row] - inner(weights, g.y_mean, m), sights.wrap[row])
    return miss


@kernel
def _farthest(g: Gaussian, sights: Sights) -> float:
    """The largest normalised innovation, of a value or of a box's nearer edge."""
    farthest = 0.0
    for row in range(sights.count):
        if not math.isnan(sights.target[row]):
            gap = abs(_look_along(g, sights, row)) - sights.delta[row]
            farthest = max(farthest, gap / math.sqrt(inner(g.along, g.along, _columns(g))))
    return farthest


@kernel
def _narrow(g: Gaussian, sights: Sights) -> float:
    """Take on the mean and variance of the Gaussian cut to each row's interval, one after another.

    For a value that is Kalman's update. Returns the product of the intervals' probabilities.
    """
    columns, along, probability = _columns(g), g.along, 1.0
    for row in range(sights.count):
        delta = sights.delta[row]
        if math.isnan(sights.target[row]) or 0.0 < sights.wrap[row] <= 2.0 * delta:
            continue
        miss = _look_along(g, sights, row)
        deviation = math.sqrt(inner(along, along, columns))
        if not (abs(miss) < LARGEST and 0.0 < deviation < LARGEST):
            probability = 0.0
            continue
        mass, shift, variance = cut_normal(miss / deviation, delta / deviation)
        probability *= mass
        shrink = (1.0 - math.sqrt(variance)) / deviation
        for a in range(g.states + g.channels):
            gain = inner(g.joint[a], along, columns) / deviation
            g.mean[a] += gain * shift
            for j in range(columns):
                g.joint[a, j] -= shrink * gain * along[j]
    return probability


@kernel
def _store(g: Gaussian) -> None:
    for a in range(g.states):
        g.belief[MEAN + a] = g.mean[a]
        for b in range(a + 1):
            g.covariance[a, b] = g.covariance[b, a] = inner(g.joint[a], g.joint[b], _columns(g))


@scalar
def _columns(g: Gaussian) -> int:
    return 2 * g.states + g.channels
