"""Send-on-delta (8): every box lies around the last sample that was sent."""

from hushnet_observer.strategies.plan import OpenEnded, Strategy
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Policy


class SendOnDelta(OpenEnded):
    def centre(self, offset: int) -> Vector:
        return self.occasion.rules.geometry.weigh(self.occasion.last_sent)


SEND_ON_DELTA = Strategy(
    "send-on-delta",
    "send-on-delta",
    Policy.LAST_SENT,
    SendOnDelta,
    idea="Each box is centred on the last sample sent.",
    open_loop=True,
)
