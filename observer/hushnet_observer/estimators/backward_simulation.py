"""The particle smoother: paths drawn backwards through the filter's particles."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hushnet_observer.estimators.interface import Belief, Estimator, Smoother
from hushnet_observer.estimators.particle_support import MAX_STEP_TIME
from hushnet_observer.kernels.backward import step_back
from hushnet_observer.kernels.bound_model import BoundModel, as_columns, user_error
from hushnet_observer.kernels.random import Purpose, generator
from hushnet_observer.state_space import Array, ModelError

MOST_PATHS = 1000  # a step costs N times this


class BackwardSimulation(Smoother):
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._model = model = estimator.model
        particles = estimator.settings.particles
        self._count = min(max(particles, 100), MOST_PATHS)
        self.step_time = 1e-9 * (2 + model.states) * particles * self._count
        if self.step_time > MAX_STEP_TIME:
            raise ModelError(
                f"With {particles:,} particles, smoothing one step would take about "
                f"{self.step_time:,.0f} s, and the limit is {MAX_STEP_TIME:g} s. "
                "Lower filter.particles."
            )
        if model.draws_moves and not model.log_transition:
            raise ModelError(
                f"The smoother needs the transition's density, and {model.name} only draws from "
                "it. Add log_transition(x_next, x, k)."
            )
        if not model.draws_moves:
            if model.noise_root.shape[1] < model.states:
                raise ModelError(
                    f"The smoother needs the transition's density, and {model.name} has none, as "
                    'its Q is singular. Add noise to every state, or set filter.kind = "kalman".'
                )
            self._bound = BoundModel(model, particles)
            self._whiten = np.linalg.inv(model.noise_root).T

    def begin(self, belief: Belief) -> tuple[Array, Array]:
        states, weights = self._estimator.particles(belief)
        rng = generator(self._estimator.key, belief.step, Purpose.SMOOTHING)
        return self._settle(states, weights, rng.multinomial(self._count, weights / weights.sum()))

    def step_back(self, belief: Belief) -> tuple[Array, Array]:
        states, weights = self._estimator.particles(belief)
        offsets = generator(self._estimator.key, belief.step, Purpose.SMOOTHING).random(
            len(self._later)
        )
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)
        if self._model.draws_moves:
            shares, chosen = self._by_the_models_density(states, log_weights, belief.step, offsets)
        else:
            means = self._bound.evaluate("move", states, belief.step) @ self._whiten
            later = self._later @ self._whiten
            shares, chosen = step_back(log_weights, means, later, self._paths, offsets)
        if not chosen.any():  # no particle can reach any path
            return self.begin(belief)
        return self._settle(states, shares, chosen)

    def _by_the_models_density(
        self, states: Array, log_weights: Array, step: int, offsets: Array
    ) -> tuple[Array, Array]:
        assert self._model.log_transition is not None
        density = cast(Callable[..., Any], self._model.log_transition.function)
        filename, totals = self._model.filename, np.zeros((2, len(states)))
        for j, later in enumerate(self._later):
            try:
                result = density(later.copy(), states, step)
            except Exception as error:
                action = f"log_transition(x_next, x, k) at step {step}"
                raise user_error(filename, action, error) from error
            logs = as_columns(result, (len(states), 1), f"{filename}: log_transition")[:, 0]
            one = slice(j, j + 1)
            nothing = states[:, :0]
            totals += step_back(
                log_weights + logs, nothing, nothing[:1], self._paths[one], offsets[one]
            )
        return totals[0], totals[1]

    def _settle(self, states: Array, shares: Array, paths: Any) -> tuple[Array, Array]:
        """The moments use the expected numbers of paths, which are less noisy than those drawn."""
        self._later, self._paths = states[paths > 0], paths[paths > 0]
        weights = shares / shares.sum()
        mean = weights @ states
        return mean, (states - mean).T @ ((states - mean) * weights[:, None])
