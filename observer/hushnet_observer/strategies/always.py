"""Send everything: the sensor has no boxes."""

from hushnet_observer.strategies.plan import Plan, Strategy
from hushnet_protocol.messages import Policy

ALWAYS = Strategy("always", "send everything", Policy.NO_BOXES, Plan, open_loop=True)
