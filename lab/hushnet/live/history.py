"""What a sensor's radio did in its latest steps."""

import math
from array import array

from hushnet_protocol.simulation.channel import Telemetry
from hushnet_protocol.simulation.ledger import RADIO_STATES, SLEEP

HISTORY = 240  # steps
EARLY = 0.25  # of a period: the radio may wake a little before its step's sample is due


class RadioLog:
    """Seconds in each waking state for the latest steps, in a ring of fixed size.

    A burst counts towards the step in which it began.
    """

    def __init__(self, sample_time: float, first: int) -> None:
        self.first = first  # earlier steps were not seen by this process
        self._period = sample_time
        self._epoch = math.inf  # when step 0 was sampled, by the sensor's clock
        self._steps = array("d", [-1.0]) * HISTORY
        self._seconds = [array("f", [0.0]) * HISTORY for _ in RADIO_STATES]

    def add(self, telemetry: Telemetry) -> None:
        if telemetry.readings:
            latest = telemetry.first + len(telemetry.readings) - 1
            self._epoch = min(self._epoch, telemetry.ledger.duration - latest * self._period)
        for start, duration, state in telemetry.spells:
            step = int(max((start - self._epoch) / self._period + EARLY, self.first))
            slot = step % HISTORY
            if step > self._steps[slot]:
                self._steps[slot] = step
                for seconds in self._seconds:
                    seconds[slot] = 0.0
            if step == self._steps[slot]:
                self._seconds[state][slot] += duration

    def since(self, first: int) -> dict[str, list[float]]:
        """Columns: `k`, for the steps at which the radio woke, and the seconds in each state."""
        kept = sorted((step, slot) for slot, step in enumerate(self._steps) if step >= first)
        return {"k": [step for step, _ in kept]} | {
            name: [self._seconds[state][slot] for _, slot in kept]
            for state, name in enumerate(RADIO_STATES)
            if state != SLEEP
        }
