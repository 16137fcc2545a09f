"""A sensor's latest steps: rows from the end of its steps.csv, and what its radio did."""

import math
import os
from array import array
from pathlib import Path

from hushnet.runs.recorder import TableRow
from hushnet_protocol.simulation.channel import Telemetry
from hushnet_protocol.simulation.ledger import RADIO_STATES, SLEEP

HISTORY = 240  # steps
CELL_BYTES = 25  # the longest repr of a float, and a comma
EARLY = 0.25  # of a period: the radio may wake a little before the sample that it is there for


def stored_tail(path: Path, count: int) -> list[TableRow]:
    """The last rows of a steps.csv, at a cost that does not grow with its length."""
    if count <= 0:
        return []
    with path.open("rb") as file:
        header = file.readline()
        longest = CELL_BYTES * (header.count(b",") + 1)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - (count + 2) * longest, len(header) - 1))
        lines = file.read().split(b"\n")[1:-1]  # either end may be part of a line
    return [[float(cell or "nan") for cell in line.split(b",")] for line in lines[-count:]]


class RadioLog:
    """Seconds in each waking state for the latest steps, in a ring of fixed size.

    A stretch counts towards the step in which it began.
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
        for start, duration, state in telemetry.intervals:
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
