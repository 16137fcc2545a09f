"""The runs that make up the paper's two studies."""

from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.studies.journal import Figures, Jobs, study_id
from hushnet.studies.paper.exact import exact_first_trigger, exact_scores
from hushnet.studies.paper.terms import (
    FILTERS,
    LARGEST_DELTA,
    LIKELIHOODS,
    PARTICLES,
    PARTICLES_DELTA,
    RATE_PARTICLES,
    TRIGGER_STEPS,
)
from hushnet.studies.sweep.jobs import run_estimation
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.kernels.random import stream_key
from hushnet_observer.models import simulate
from hushnet_observer.offline import first_trigger, simulate_first_trigger

SEED = 1
EXACT_DELTAS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.5, 9.0, 10.5, 12.0)


@dataclass(frozen=True)
class Run:
    part: str  # a key of _WORK
    delta: float
    filter: str = "exact"
    likelihood: str = "analytic"
    particles: int | None = None
    seed: int = SEED

    @property
    def name(self) -> str:
        return "/".join(map(str, asdict(self).values()))


@dataclass(frozen=True)
class Design:
    steps: int  # of each trajectory in the first study
    deltas: int
    particles: tuple[int, ...]  # the values of N that are run at every Δ
    seeds: int  # for the figure against N
    repeats: int  # of each filter in the second study
    trajectories: int  # in each repeat's Monte Carlo estimate

    @property
    def id(self) -> str:
        return study_id([asdict(self), [run.name for run in self.runs()]])

    def runs(self) -> list[Run]:
        """All runs, with those that the figures need first."""
        deltas = np.linspace(0, LARGEST_DELTA, self.deltas).tolist()
        counts = sorted(self.particles, key=lambda count: count != RATE_PARTICLES)
        seeds = range(SEED, SEED + self.seeds)
        return [
            *(Run("exact-trigger", delta) for delta in TRIGGER_STEPS),
            *(
                Run("trigger", delta, kind, "monte-carlo", count)
                for delta, kind, count in product(TRIGGER_STEPS, FILTERS, PARTICLES)
            ),
            *(Run("exact", delta) for delta in EXACT_DELTAS),
            *(Run("exact", PARTICLES_DELTA, seed=seed) for seed in seeds[1:]),
            *(
                Run("particles", PARTICLES_DELTA, kind, likelihood, count, seed)
                for seed, kind, likelihood, count in product(seeds, FILTERS, LIKELIHOODS, PARTICLES)
            ),
            *(
                Run("rate", delta, kind, likelihood, count)
                for count, delta, kind, likelihood in product(counts, deltas, FILTERS, LIKELIHOODS)
            ),
        ]

    def jobs(self) -> Jobs:
        return {run.name: partial(_WORK[run.part], self, run) for run in self.runs()}


FULL = Design(100_000, 200, PARTICLES, seeds=5, repeats=300, trajectories=20_000)
QUICK = Design(5_000, 40, (RATE_PARTICLES,), seeds=5, repeats=40, trajectories=10_000)


def _experiment(design: Design, run: Run) -> Experiment:
    """A scenario's defaults are the paper's benchmark."""
    scenario: dict[str, Any] = {"steps": design.steps, "trigger": {"delta": run.delta}}
    if run.particles:
        scenario["filter"] = {
            "kind": run.filter,
            "likelihood": run.likelihood,
            "particles": run.particles,
        }
    return Experiment.load(scenario)


def _estimate(design: Design, run: Run) -> Figures:
    return run_estimation(_experiment(design, run), run.seed)


def _estimate_exactly(design: Design, run: Run) -> Figures:
    chunks = simulate(_experiment(design, run).model, stream_key(run.seed, SENSOR), design.steps)
    states, samples = (np.concatenate(part)[:, 0] for part in zip(*chunks, strict=True))
    return exact_scores(states, samples, run.delta)


def _forecast_triggers(design: Design, run: Run) -> Figures:
    """For each repeat, a filter's p_T, and when true trajectories leave that filter's boxes."""
    experiment = _experiment(design, run)
    model, settings, geometry = experiment.model, experiment.settings, experiment.geometry
    predictions, counted = [], []
    for repeat in range(design.repeats):
        key = stream_key(run.seed, f"repeat {repeat}")
        estimator = make_estimator(model, settings, geometry, key)
        prediction, centres = first_trigger(estimator, TRIGGER_STEPS[run.delta])
        predictions.append(prediction)
        counted.append(simulate_first_trigger(model, geometry, centres, key, design.trajectories))
    return {
        "filter": np.round(predictions, 7).tolist(),
        "monte_carlo": np.round(counted, 7).tolist(),
    }


def _forecast_exactly(_: Design, run: Run) -> Figures:
    return {"filter": exact_first_trigger(run.delta, TRIGGER_STEPS[run.delta])}


_WORK = {
    "rate": _estimate,
    "particles": _estimate,
    "exact": _estimate_exactly,
    "trigger": _forecast_triggers,
    "exact-trigger": _forecast_exactly,
}
