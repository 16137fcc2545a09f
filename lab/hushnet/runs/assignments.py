"""Which scenario a standing observer gives to which sensor."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from hushnet.scenario.experiment import Experiment

OwnScenarios = Sequence[tuple[str, Experiment]]  # each with a shell pattern for sensors' names


def experiment_for(name: str, own: OwnScenarios, default: Experiment) -> Experiment:
    """The first pattern that matches decides."""
    return next((each for pattern, each in own if fnmatchcase(name, pattern)), default)
