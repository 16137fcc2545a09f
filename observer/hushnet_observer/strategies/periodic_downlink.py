"""Periodic downlink: one box a step, for which the sensor's radio wakes each time."""

import math

from hushnet_observer.horizons import LinkCosts
from hushnet_observer.strategies.plan import Downlinked, Occasion, Strategy
from hushnet_protocol.messages import Ack, Downlink, Policy


class PeriodicDownlink(Downlinked):
    """Each box leaves half a period ahead, so that it is there when the radio wakes."""

    answers_at_once = True

    def __init__(self, occasion: Occasion) -> None:
        super().__init__(occasion)
        self._schedule(0)

    @property
    def due(self) -> int:
        return self.batch + self.occasion.rules.max_silence - 1

    def opening(self) -> Downlink | None:
        return Ack(self.batch)

    def answer(self, offset: int) -> Downlink:
        offset = min(offset, self.occasion.rules.max_silence - 1)
        self._compute_to(offset + 1)
        end = max(self._sent, offset + 1)
        self._schedule(end)
        return self._part(offset, end, last=False)

    def tick(self, now: float, listeners: int) -> Downlink | None:
        return self.answer(self._sent)

    def _schedule(self, offset: int) -> None:
        occasion = self.occasion
        one_way = occasion.horizon.costs.round_trip / 2
        ahead = occasion.schedule.arrival(self.batch + offset - 0.5) - one_way
        self.wake_at = ahead if offset < occasion.rules.max_silence else math.inf


def _obstacle(costs: LinkCosts) -> str | None:
    step_time = max(costs.event_and_box_time, costs.bound_time)
    if step_time < costs.sample_time:
        return None
    return (
        f"periodic downlink needs {step_time:.3g} s for a step with an event, which "
        f"is over sample_time = {costs.sample_time:g}; raise sample_time"
    )


PERIODIC_DOWNLINK = Strategy(
    "periodic-downlink",
    "periodic downlink",
    Policy.PUSHED,
    PeriodicDownlink,
    idea="The observer sends one box a step, and the sensor wakes to hear it.",
    speaks_first=True,
    obstacle=_obstacle,
)
