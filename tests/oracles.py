"""Reference filters in plain NumPy and SciPy, which share no code with the product.

An observation is ("event", y), ("silence", centre) or ("gap", None).
"""

import numpy as np
from scipy import special, stats


def kalman(samples, A, C, Q, R, x0, P0, b=0.0, d=0.0):
    """Means and standard deviations (steps, states). A sample of None is missing."""
    A, C, Q, R, P = (np.atleast_2d(np.asarray(matrix, float)) for matrix in (A, C, Q, R, P0))
    x, means, stds = np.atleast_1d(np.asarray(x0, float)), [], []
    for y in samples:
        if y is not None:
            gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
            keep = np.eye(len(x)) - gain @ C
            x, P = x + gain @ (y - C @ x - d), keep @ P @ keep.T + gain @ R @ gain.T
        means.append(x)
        stds.append(np.sqrt(np.diag(P)))
        x, P = A @ x + b, A @ P @ A.T + Q
    return np.array(means), np.array(stds)


def event_kalman(samples, delta, A, C, Q, R, x0, P0):
    """One channel under the innovation trigger, with silence matched by its moments.

    Returns which samples were sent, and the centres.
    """
    A, Q, P = (np.atleast_2d(np.asarray(matrix, float)) for matrix in (A, Q, P0))
    x, c, sent, centres = np.atleast_1d(np.asarray(x0, float)), np.ravel(C), [], []
    for k, y in enumerate(np.ravel(samples)):
        centre, variance = c @ x, c @ P @ c + R
        gain, edge = P @ c / variance, delta / np.sqrt(variance)
        sent.append(k == 0 or abs(y - centre) > delta)
        centres.append(centre)
        learned = 1.0
        if sent[-1]:
            x = x + gain * (y - centre)
        else:
            learned = 2 * edge * np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi)
            learned /= special.erf(edge / np.sqrt(2))
        x, P = A @ x, A @ (P - learned * variance * np.outer(gain, gain)) @ A.T + Q
    return np.array(sent), np.array(centres)


def grid_filter(grid, prior, transition, likelihood, observations):
    """A point-mass filter for one state: means, standard deviations and masses by step.

    `prior(x)`, `transition(x_next, x, k)` and `likelihood(kind, value, x)` are densities.
    """
    mass, rows = prior(grid), []
    for k, (kind, value) in enumerate(observations):
        if k:
            mass = transition(grid[:, None], grid, k - 1) @ mass
        if kind != "gap":
            mass = mass * likelihood(kind, value, grid)
        mass = mass / mass.sum()
        rows.append((mass @ grid, np.sqrt(mass @ (grid - mass @ grid) ** 2), mass))
    return [np.array(column) for column in zip(*rows, strict=True)]


def scalar_likelihood(h, noise, delta):
    """For one channel y = h(x) + noise, a frozen SciPy distribution."""

    def likelihood(kind, value, x):
        offset = value[0] - h(x)
        if kind == "event":
            return noise.pdf(offset)
        return noise.sf(abs(offset) - delta) - noise.sf(abs(offset) + delta)

    return likelihood


def ungm_transition(x_next, x, k):
    return np.exp(-0.5 * (x_next - x / 2 - 25 * x / (1 + x**2) - 8 * np.cos(1.2 * k)) ** 2)


def ungm_grid_filter(grid, observations, delta):
    likelihood = scalar_likelihood(lambda x: x**2 / 20, stats.norm(0, np.sqrt(0.1)), delta)
    return grid_filter(grid, stats.norm.pdf, ungm_transition, likelihood, observations)
