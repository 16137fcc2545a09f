"""particles.csv: the particles and weights of some steps of a stored run."""

from collections.abc import Sequence
from pathlib import Path

from hushnet.runs.replay import beliefs_at
from hushnet.runs.result import load_result
from hushnet.runs.table import stored_experiment
from hushnet.storage.contents import holds_particles
from hushnet.storage.names import PARTICLES_CSV
from hushnet.storage.outputs import write_output


def write_particles(folder: Path, steps: Sequence[int], out: Path | None) -> Path:
    """Write the particles to `out`, or else into the run's folder, and return the file's path."""
    result, experiment = load_result(folder), stored_experiment(folder)
    lines = [",".join(["k", "weight", *(f"x_{i}" for i in range(experiment.model.states))])]
    estimator = experiment.estimator(result.summary["sensor"])
    for belief in beliefs_at(experiment, result.summary["sensor"], result.steps, steps):
        states, weights = estimator.particles(belief)
        for weight, state in zip(weights.tolist(), states.tolist(), strict=True):
            lines.append(",".join(map(repr, [belief.step, weight, *state])))
    path = out or folder / PARTICLES_CSV
    write_output(path, (line + "\n" for line in lines), lambda old, _: holds_particles(old))
    return path
