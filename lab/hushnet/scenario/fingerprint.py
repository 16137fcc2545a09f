"""Telling whether two experiments have the same settings, as far as those matter."""

import json
import zlib
from typing import TYPE_CHECKING

from hushnet.scenario.schema import Scenario

if TYPE_CHECKING:
    from hushnet.scenario.experiment import Experiment

# The first release's fingerprints hold a strategy's place in this list, and not its name.
_NUMBERED = ("always", "send-on-delta", "precompute", "periodic-downlink", "local-predictor")


def fingerprint_of(experiment: "Experiment") -> int:
    """A checksum of all that boxes, estimates and joules depend on, with its top bit set.

    That bit makes it five bytes on the wire, so a run's cost does not depend on its value.
    """
    # Defaults are left out, so that a key added in a later release does not change it.
    settings = experiment.scenario.model_dump(
        include={"seed", "sample_time", "filter", "trigger", "radio", "sensor"},
        exclude_defaults=True,
    )
    if experiment.layout:
        settings["fusion"] = experiment.layout.channels
    model = experiment.scenario.model.model_dump(exclude={"file"})
    if experiment.trigger_code is not None:
        settings["trigger"]["file"] = experiment.trigger_code
    name = experiment.strategy.name
    strategy = _NUMBERED.index(name) if name in _NUMBERED else name
    decisive = [settings, model, experiment.model_code, strategy, experiment.link.max_silence]
    return zlib.crc32(json.dumps(decisive, sort_keys=True, default=str).encode()) | 1 << 31


def inputs_of(scenario: Scenario) -> tuple[object, ...]:
    """The settings that decide what is read from files."""
    fusion = scenario.fusion
    return (
        scenario.source,
        scenario.model.file,
        fusion and fusion.where and (fusion.where, fusion.sensors),
    )
