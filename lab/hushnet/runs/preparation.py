"""What comes before a run or a study: its experiment, and a folder if the user names none."""

import os
from collections.abc import Mapping
from pathlib import Path

from hushnet.runs.audience import Audience
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, ScenarioLike
from hushnet.storage.folders import default_folder

PREPARING = "Preparing the filter (its first use compiles it)"


def prepare_experiment(
    scenario: ScenarioLike, overrides: Overrides, audience: Audience, *, read_source: bool = True
) -> Experiment:
    """Load and check a scenario, compile its filter, and pass on its notes and warnings."""
    with audience.status(PREPARING):
        experiment = Experiment.load(scenario, overrides, read_source=read_source)
        experiment.warm_up()
    for note in experiment.notes:
        audience.note(note)
    for warning in experiment.warnings:
        audience.warn(warning)
    return experiment


def scenario_name(scenario: ScenarioLike) -> str:
    """The path or shipped name as it was given. A mapping has neither."""
    return "scenario" if isinstance(scenario, Mapping) else os.fspath(scenario)


def dated_folder(source: ScenarioLike, command: str = "") -> Path:
    """A new folder in results/, named after the command, its scenario or log, and the time."""
    return default_folder("-".join(filter(None, [command, Path(scenario_name(source)).stem])))
