"""What a recorder counts of one sensor's samples and messages."""

import math
from dataclasses import dataclass
from typing import Any

from hushnet_protocol.geometry import Geometry, Vector


@dataclass(slots=True)
class Totals:
    steps: int = 0
    events: int = 0
    forced_events: int = 0
    samples_missing: int = 0
    missing_stretches: int = 0
    samples_lost: int = 0
    samples_partial: int = 0  # missing, because they lacked some channels
    values_dropped: int = 0  # the channels that those samples did have
    bounds_sent: int = 0
    uplink_bytes: int = 0
    downlink_bytes: int = 0
    recoveries: int = 0
    collapses: int = 0
    delay_max_s: float = 0.0
    last_missing: int = -2  # the step of the latest missing sample
    scored: int = 0  # steps with a true state
    compared: int = 0  # silent steps whose sample is known, and how far it lay from the centre
    squared_miss: float = 0.0
    largest_miss: float = 0.0

    def as_dict(self) -> dict[str, Any]:
        """Ten times as fast as `asdict`, which copies each value."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def count_missing(self, step: int, partial: Vector | None) -> None:
        self.samples_missing += 1
        self.missing_stretches += step > self.last_missing + 1
        self.last_missing = step
        if partial:
            self.samples_partial += 1
            self.values_dropped += sum(not math.isnan(each) for each in partial)

    def compare(self, sample: Vector, centre: Vector, geometry: Geometry) -> None:
        for channel, z in enumerate(geometry.weigh(sample)):
            miss, period = z - centre[channel], geometry.wrap[channel]
            miss = abs(math.remainder(miss, period) if period and math.isfinite(miss) else miss)
            if miss > 0:  # and not NaN
                self.squared_miss += miss * miss
                if miss > self.largest_miss:
                    self.largest_miss = miss
