"""A first-order autoregression, measured with Student's t noise."""

import numpy as np
from scipy.special import stdtr

# hushnet supplies `parameters`, the other keys of [model].
# ruff: noqa: F821
scale = parameters.get("scale", 0.2)
freedom = parameters.get("freedom", 3)

x0, P0, Q = 0.0, 1.0, 0.04


def f(x, k):
    return 0.98 * x


def h(x, k):
    return x


def sample_y(x, k, rng):
    return x + scale * rng.standard_t(freedom, x.shape)


def log_likelihood(y, x, k):
    return -(freedom + 1) / 2 * np.log1p(((y - x) / scale) ** 2 / freedom)


def box_probability(low, high, x, k):
    # Mirrored so that both terms are lower tails, whose difference stays accurate far from the box.
    distance, half_width = abs(x - (low + high) / 2) / scale, (high - low) / 2 / scale
    return stdtr(freedom, half_width - distance) - stdtr(freedom, -half_width - distance)
