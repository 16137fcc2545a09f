"""Send-on-delta (8): every box lies around the last sample that was sent."""

from hushnet_observer.evidence import Evidence
from hushnet_observer.strategies.plan import Occasion, OpenEnded, Strategy
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Policy


class SendOnDelta(OpenEnded):
    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        self._centre = occasion.rules.geometry.weigh(occasion.last_sent)
        self._silence = Evidence.silent(self._centre)

    def centre(self, offset: int) -> Vector:
        return self._centre

    def silence(self, offset: int) -> Evidence:
        return self._silence


SEND_ON_DELTA = Strategy(
    "send-on-delta",
    "send-on-delta",
    Policy.LAST_SENT,
    SendOnDelta,
    idea="Each box is centred on the last sample sent.",
    open_loop=True,
)
