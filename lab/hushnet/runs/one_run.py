"""The host of an observer that serves one sensor, once."""

from collections.abc import Sequence

from hushnet.runs.recorder import Recorder
from hushnet_observer.serving.session import Session
from hushnet_protocol.messages import Boxes, Hello, Predictor, ProtocolError, Reason
from hushnet_protocol.simulation.channel import Setup
from hushnet_protocol.simulation.ledger import Ledger


class OneRun:
    def __init__(self, recorder: Recorder) -> None:
        self.virtual = recorder.experiment.virtual
        self.largest_frame = recorder.experiment.largest_frame
        self._recorder = recorder
        self._opened = False

    def setup(self, name: str) -> Setup:
        return self._recorder.experiment.setup(Ledger())

    def open(self, hello: Hello, virtual: bool) -> tuple[Session, Recorder]:
        if self._opened or hello.name != self._recorder.sensor:
            failure = self._recorder.failure
            raise ProtocolError(failure or "this observer runs its own sensor only", Reason.FULL)
        self._opened = True
        session = self._recorder.experiment.session(hello.name, virtual)
        self._recorder.timeline = session.timeline
        return session, self._recorder

    def journal(self, name: str, session: Session, boxes: Sequence[Boxes | Predictor]) -> bool:
        return False  # a single run is never resumed

    def commit(self) -> None:
        pass
