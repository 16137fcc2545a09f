"""particles.csv: the particles and weights of some steps of a stored run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from hushnet.runs.result import Result, load_result
from hushnet.storage.contents import holds_particles
from hushnet.storage.names import PARTICLES_CSV
from hushnet.storage.outputs import write_output
from hushnet.storage.steps import format_rows, shape_of


def write_particles(folder: Path, steps: Sequence[int] | None, out: Path | None) -> Path:
    """Write the particles to `out`, or else into the run's folder, and return the file's path."""
    path = out or folder / PARTICLES_CSV
    write_output(path, _lines(load_result(folder), steps), lambda old, _: holds_particles(old))
    return path


def _lines(result: Result, steps: Sequence[int] | None) -> Iterator[str]:
    _, count = shape_of(result.steps.columns)
    yield ",".join(["k", "weight", *(f"x_{i}" for i in range(count))]) + "\n"
    for step, states, weights in result.all_particles(steps):
        pairs = zip(weights.tolist(), states.tolist(), strict=True)
        yield format_rows([[step, weight, *state] for weight, state in pairs])
