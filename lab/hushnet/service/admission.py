"""Whether a standing observer can serve a sensor, and with which settings."""

import functools

from hushnet.errors import InputError
from hushnet.runs.checkpoint import Checkpoint
from hushnet.scenario.experiment import Experiment
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY
from hushnet_protocol.messages import VERSION_1_POLICIES, Abilities, Hello, ProtocolError, Reason


def settings_for(experiment: Experiment, hello: Hello) -> Experiment:
    """The scenario, in the sensor's format and within its limits. Raises a refusal otherwise."""
    return _settings_for(experiment, hello.version, hello.abilities)


@functools.lru_cache(64)  # a fleet has few kinds of sensor
def _settings_for(experiment: Experiment, version: int, declared: Abilities | None) -> Experiment:
    strategy, channels = experiment.strategy, experiment.geometry.channels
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


class Terms:
    """One of the observer's scenarios, and the variants of it that its runs may have."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        # Real signals leave any model, so until a sensor shows true states it gets recovery.
        recovery = experiment.settings.recovery if experiment.sets_recovery else DEFAULT_RECOVERY
        self._with_recovery = functools.cache(experiment.with_recovery)
        self.for_real_signals = self._with_recovery(recovery)

    def of_run(self, checkpoint: Checkpoint) -> Experiment | None:
        """The scenario, with the recovery that the run was stored with. None if they differ."""
        ours = self.experiment
        stored = ours if checkpoint.recovery is None else self._with_recovery(checkpoint.recovery)
        # The fingerprint leaves out a recovery that the scenario did not set, and the folder's own
        # scenario.toml sets it.
        alike = (
            [ours, self._with_recovery(0.0)] if stored is ours and checkpoint.recovery else [ours]
        )
        return stored if checkpoint.fingerprint in [each.fingerprint for each in alike] else None


def _refusal(text: str) -> ProtocolError:
    return ProtocolError(text, Reason.FAILED)
