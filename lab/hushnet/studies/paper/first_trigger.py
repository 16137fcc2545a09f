"""Three estimates of p_T, each from the prior with no measurement, as in the second study."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from hushnet_observer.estimators.interface import Belief, Estimator
from hushnet_observer.estimators.particle_filter import ParticleFilter
from hushnet_observer.horizons import FirstTrigger
from hushnet_observer.kernels.box_test import inside_box
from hushnet_observer.kernels.random import stream_key
from hushnet_observer.models import Model, trajectories
from hushnet_observer.state_space import Array
from hushnet_observer.triggers import innovation
from hushnet_protocol.geometry import Geometry, Vector

START = 1  # the step at which states and particles are drawn from the prior
_TRIALS_AT_ONCE = 5_000  # whose samples are held in memory


def first_trigger(estimator: Estimator, steps: int) -> tuple[Array, Array]:
    """A filter's own p_T(1..steps), and its boxes' centres (steps, m)."""
    distribution, centres = FirstTrigger(), []
    for centre, probability in islice(_boxes(estimator), steps):
        distribution.extend(probability)
        centres.append(centre)
    return np.array([distribution.probability(n + 1) for n in range(steps)]), np.array(centres)


def simulate_first_trigger(
    model: Model, geometry: Geometry, centres: Array, key: int, runs: int
) -> Array:
    """The share of `runs` true trajectories that first leave these boxes at each step."""
    silent, first = np.ones(runs, bool), np.zeros(len(centres))
    for n, sample in enumerate(_samples(model, key, len(centres), runs)):
        inside = inside_box(geometry, centres[n], sample.T)
        first[n] = (silent & ~inside).mean()
        silent &= inside
    return first


def naive_monte_carlo(
    model: Model, new_filter: Callable[[int], Estimator], key: int, steps: int, trials: int
) -> Array:
    """The paper's estimate: each trial runs a new trajectory against a new filter until an event.

    `new_filter` makes a filter from a key. Trials still silent after `steps` count in no step.
    """
    events = np.zeros(steps)
    for done in range(0, trials, _TRIALS_AT_ONCE):
        count = min(_TRIALS_AT_ONCE, trials - done)
        samples = np.array(list(_samples(model, stream_key(key, f"truth {done}"), steps, count)))
        for trial, trajectory in enumerate(samples.transpose(2, 0, 1), done):
            estimator = new_filter(stream_key(key, f"filter {trial}"))
            for n, (sample, (centre, _)) in enumerate(
                zip(trajectory, _boxes(estimator), strict=False)
            ):
                if not estimator.geometry.contains(centre, tuple(sample.tolist())):
                    events[n] += 1
                    break
    return events / trials


def _boxes(estimator: Estimator) -> Iterator[tuple[Vector, float]]:
    """Each step's centre and trigger probability, given silence at every step before it."""
    assert isinstance(estimator, ParticleFilter)
    belief: Belief = estimator.prior(START)
    while True:
        cells, probability, belief = estimator.plan_box(belief, innovation)
        yield estimator.geometry.centre(cells), probability


def _samples(model: Model, key: int, steps: int, runs: int) -> Iterator[Array]:
    """The samples (m, runs) of each step after the start, which is not measured."""
    chunks = trajectories(model, key, steps + 1, runs, START)
    return islice((sample for _, chunk in chunks for sample in chunk), 1, None)
