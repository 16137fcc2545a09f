"""What a standing observer learns about a sensor from its first simulation data."""

import math

from hushnet.errors import InputError
from hushnet.runs.folder import RunFolder
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import read_tail_columns
from hushnet_observer.serving.roster import SinkError
from hushnet_observer.serving.session import Session
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import ProtocolError, Reason
from hushnet_protocol.simulation.channel import Telemetry
from hushnet_sensor.emulation.readings import SKIPPED_READINGS


class Inspection:
    """A recorder's `inspect`. `if_simulated` replaces the run's settings if it has true states."""

    def __init__(
        self, folder: RunFolder, recorder: Recorder, session: Session, if_simulated: Experiment
    ) -> None:
        self._folder, self._recorder, self._session = folder, recorder, session
        self._if_simulated = if_simulated
        self._resumed_at = recorder.totals.steps

    def __call__(self, telemetry: Telemetry) -> None:
        recorder = self._recorder
        if telemetry.first < self._resumed_at == recorder.totals.steps:
            self._refuse_other_input(telemetry)
        # The recovery rule has nothing to act on before the first event, so it can still go.
        undecided = not recorder.totals.events and recorder.experiment is not self._if_simulated
        if undecided and any(reading.truth for reading in telemetry.readings):
            recorder.experiment = self._if_simulated
            self._session.track.estimator = self._if_simulated.estimator(recorder.sensor)
            self._folder.settings_changed()

    def _refuse_other_input(self, telemetry: Telemetry) -> None:
        """A sensor that resumes a file shows the last lines that it skipped."""
        geometry = self._recorder.experiment.link.geometry
        try:
            stored = read_tail_columns(self._folder.path, SKIPPED_READINGS)
        except InputError as error:
            raise SinkError(str(error)) from None
        samples = zip(*(stored[f"y_{i}"].tolist() for i in range(geometry.channels)), strict=True)
        known = dict(zip(stored["k"].tolist(), samples, strict=True))
        for step, reading in enumerate(telemetry.readings, telemetry.first):
            sample, shown = known.get(step, ()), reading.usable(geometry) or ()
            is_same = _present(sample) in (
                _present(shown),
                shown and _present(geometry.as_sent(shown)),
            )
            if _present(sample) and not is_same:
                raise ProtocolError(
                    f"line {step + 1} of its input is not the sample that this name's unfinished "
                    "run has there; give the same input, or choose another --name",
                    Reason.FAILED,
                )


def _present(sample: Vector) -> dict[int, float]:
    return {channel: y for channel, y in enumerate(sample) if not math.isnan(y)}
