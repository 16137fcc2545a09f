"""The sensor sends a level and a slope with each report, and both ends extend that line."""

from hushnet_observer.strategies.plan import Occasion, OpenEnded, Strategy
from hushnet_protocol.geometry import Vector
from hushnet_protocol.lines import Extension
from hushnet_protocol.messages import Policy


class Extrapolation(OpenEnded):
    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        assert occasion.line is not None
        self._mirror = Extension(occasion.line, occasion.rules)

    def centre(self, offset: int) -> Vector:
        return self._mirror.centre(offset)


TREND = Strategy(
    "trend",
    "trend",
    Policy.TREND,
    Extrapolation,
    idea="The sensor smooths its own samples, and the boxes follow the level and slope it sent.",
    open_loop=True,
    keys=("level_gain", "slope_gain", "damping"),
)

DBP = Strategy(
    "dbp",
    "DBP",
    Policy.DBP,
    Extrapolation,
    idea="The boxes follow a straight line that the sensor drew through its latest samples.",
    open_loop=True,
    keys=("window", "edge"),
)
