"""A scenario's samples as a file, which `hushnet-sensor` reads."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from hushnet.errors import InputError
from hushnet.runs.fused.parts import readings_of
from hushnet.scenario.experiment import Experiment
from hushnet.storage.outputs import is_start_of, write_output
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.samples import MAX_LINE, format_line

_UNROUNDED = 16  # characters; few people or loggers write so long a number


def sample_lines(readings: Iterable[Reading]) -> Iterator[str]:
    return (format_line(reading) + "\n" for reading in readings)


def samples_of(experiment: Experiment, sensor: str | None) -> Iterator[Reading]:
    """Those of every channel, or of one fused sensor's."""
    if sensor is None:
        return experiment.readings()
    if not (layout := experiment.layout):
        raise InputError("--sensor needs a scenario with fusion.sensors; leave it out")
    if sensor not in layout.channels:
        raise InputError(f"there is no sensor {sensor!r}; choose {' or '.join(layout.channels)}")
    return readings_of(layout, sensor, experiment.readings())


def export_samples(path: Path, experiment: Experiment, sensor: str | None = None) -> None:
    """Of other files, this replaces only simulated samples, and more of the very same samples."""
    scenario = experiment.scenario
    sections = (scenario.model, scenario.trigger, scenario.source)
    inputs = [section.file for section in sections if section and section.file]
    write_output(
        path,
        sample_lines(samples_of(experiment, sensor)),
        lambda old, new: is_start_of(new, old) or _is_simulated(old),
        inputs,
    )


def _is_simulated(path: Path) -> bool:
    """Whether each whole line is a sample and its true state, exactly as hushnet writes them."""
    unrounded = False
    with path.open("rb") as file:
        while (line := file.readline(MAX_LINE)).endswith(b"\n"):
            try:
                value, truth = (tuple(map(float, part.split())) for part in line.split(b"|"))
            except ValueError:
                return False
            if line.decode() != format_line(Reading(value, truth)) + "\n":
                return False
            unrounded = unrounded or max(map(len, line.split())) >= _UNROUNDED
    return unrounded and not line.translate(None, b"0123456789.e+-| ")  # a kill leaves half a line
