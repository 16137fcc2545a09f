"""The host of an observer that serves one run's sensors, once."""

import math
from collections.abc import Iterable, Sequence

from hushnet.runs.fused.parts import readings_of
from hushnet.runs.fused.recorder import FusedRecorder
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet_observer.serving.session import Session
from hushnet_protocol.messages import Boxes, Hello, Predictor, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Reading, Setup
from hushnet_protocol.simulation.ledger import Ledger


class OneRun:
    def __init__(self, recorder: Recorder) -> None:
        self.virtual = recorder.experiment.virtual
        self.largest_frame = recorder.experiment.largest_frame
        self.sensors: dict[str, Experiment] = {recorder.sensor: recorder.experiment}
        self._recorder = recorder
        self._opened: set[str] = set()

    def readings_for(self, name: str, readings: Iterable[Reading]) -> Iterable[Reading]:
        """What this sensor takes of the run's readings."""
        return readings

    def setup(self, name: str) -> Setup:
        return self.sensors.get(name, self._recorder.experiment).setup(Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        if hello.name in self._opened or hello.name not in self.sensors:
            failure = self._recorder.failure
            raise ProtocolError(failure or "this observer runs its own sensor only", Reason.FULL)
        self._opened.add(hello.name)
        session, recorder = self._start(hello.name, virtual)
        recorder.timeline = session.timeline
        return session, recorder

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        return False  # a single run is never resumed

    def save_in_journal(self, name: str, session: Session) -> bool:
        return False

    def commit(self) -> None:
        pass

    def _start(self, name: str, virtual: bool) -> tuple[Session, Recorder]:
        return self._recorder.experiment.session(name, virtual), self._recorder


class OneFusedRun(OneRun):
    """A `FusingHost`."""

    def __init__(self, recorder: FusedRecorder, grace: float) -> None:
        super().__init__(recorder)
        self.sensors = {name: each.experiment for name, each in recorder.sensors.items()}
        self.shared, self.layout, self.grace = recorder.track, recorder.track.layout, grace
        self.tend, self.end = recorder.tend, recorder.end
        self._fused = recorder

    def readings_for(self, name: str, readings: Iterable[Reading]) -> Iterable[Reading]:
        return readings_of(self.layout, name, readings)

    def _start(self, name: str, virtual: bool) -> tuple[Session, Recorder]:
        recorder = self._fused.sensors[name]
        return recorder.open(recorder.experiment, virtual), recorder


def host_of(recorder: Recorder, *, in_turn: bool) -> OneRun:
    """`in_turn` says that the caller gives the sensors their turns, in the order of their time."""
    if isinstance(recorder, FusedRecorder):
        return OneFusedRun(recorder, 0.0 if in_turn else math.inf)
    return OneRun(recorder)
