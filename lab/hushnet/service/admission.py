"""Whether a standing observer can serve a sensor, and with which settings."""

import functools

from hushnet.errors import InputError
from hushnet.scenario.experiment import Experiment
from hushnet_protocol.messages import VERSION_1_POLICIES, Abilities, Hello, ProtocolError, Reason


def settings_for(experiment: Experiment, hello: Hello) -> Experiment:
    """The scenario, in the sensor's format and within its limits. Raises a refusal otherwise."""
    return _settings_for(experiment, hello.version, hello.abilities)


@functools.lru_cache(64)  # a fleet has few kinds of sensor
def _settings_for(experiment: Experiment, version: int, declared: Abilities | None) -> Experiment:
    strategy, channels = experiment.strategy, experiment.model.channels
    if declared and declared.channels not in (0, channels):
        raise _refusal(f"the model has {channels} channel(s), and this sensor {declared.channels}")
    if not declared and strategy.policy not in VERSION_1_POLICIES:
        raise _refusal(f"{strategy.label} needs the compact wire; give the sensor --format compact")
    try:
        served = experiment.speaking(version, declared)
        _ = served.link  # building it checks it
    except InputError as error:
        raise _refusal(str(error).partition("; ")[0]) from None
    if declared and strategy.policy not in declared.policies:
        raise _refusal(f"it runs {strategy.label}, which this sensor lacks")
    if declared and strategy.speaks_first and not declared.boxes:
        raise _refusal(f"{strategy.label} needs room for a box")
    return served


def _refusal(text: str) -> ProtocolError:
    return ProtocolError(text, Reason.FAILED)
