"""A damped pendulum, of which the sensor sees the sideways displacement."""

import numpy as np

dt = parameters.get("dt", 0.05)
x0, P0 = [1.0, 0.0], [0.1, 0.1]
Q, R = [0.0001, 0.002], 0.001


def f(x, k):
    velocity = 0.998 * x[:, 1] - 9.81 * np.sin(x[:, 0]) * dt
    return np.column_stack((x[:, 0] + velocity * dt, velocity))


def h(x, k):
    return np.sin(x[:, 0])
