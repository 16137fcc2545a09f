"""Send everything: the sensor has no boxes."""

from hushnet_observer.strategies.plan import Plan, Strategy
from hushnet_protocol.messages import Policy

ALWAYS = Strategy(
    "always",
    "send everything",
    Policy.NO_BOXES,
    Plan,
    idea="This run has no silence: the sensor sends every sample, which is what the other "
    "strategies are measured against.",
    open_loop=True,
)
