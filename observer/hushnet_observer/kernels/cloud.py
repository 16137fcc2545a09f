"""How a particle belief lies in one flat array, in the compiled step and in checkpoints.

First come the numbers named below, then the mean and the standard deviation of each state, the
weights, and the particles one state after another.
"""

from hushnet_observer.state_space import Array

STEP, STARTED, RECOVERIES, COLLAPSES, ESS, MOMENTS = range(6)


def cloud_size(states: int, particles: int) -> int:
    return MOMENTS + 2 * states + (1 + states) * particles


def cloud_of(data: Array, states: int) -> Array:
    """The row of weights, and under it a row for each state."""
    return data[MOMENTS + 2 * states :].reshape(1 + states, -1)
