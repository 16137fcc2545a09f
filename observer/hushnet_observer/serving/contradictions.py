"""Finds events that contradict their boxes: the sensor sent a sample that it should have kept.

Such a sensor holds other boxes than the observer thinks, so its silence is misread too.
"""

import math

from hushnet_observer.strategies.plan import Plan
from hushnet_protocol.fixed_point import FAR, FixedGeometry
from hushnet_protocol.geometry import Geometry, Vector, weighted_size
from hushnet_protocol.messages import EVENT, Report

EDGE = 0.01  # of Δ; this near an edge, either verdict is accepted
SINGLE_PRECISION = 2.0**-21  # of the values, for a sensor that judges in 32-bit floats


class Auditor:
    def __init__(self, geometry: Geometry) -> None:
        self.found = 0  # since they were last taken
        self._geometry = geometry
        scales = geometry.scales if isinstance(geometry, FixedGeometry) else ()
        rounding = [scale.value(1) / 2 for scale in scales] or [0.0] * geometry.channels
        pairs = zip(geometry.delta, rounding, strict=True)
        self._reach = [delta * (1 - EDGE) - half_tick for delta, half_tick in pairs]
        self._far = min((FAR * scale.unit / 2 for scale in scales), default=math.inf)
        self.doubt()

    def doubt(self) -> None:
        """The sensor may have started afresh, and has no box in a channel until it has sent it."""
        self._unsure = set(range(self._geometry.channels))

    def take(self) -> int:
        found, self.found = self.found, 0
        return found

    def check(self, report: Report, plan: Plan) -> None:
        """`plan` has the boxes that the sensor held."""
        if report.gaps and any(gap.lost for gap in report.gaps):
            self.doubt()
        if not (value := report.value):
            return
        if self._unsure and (sent := {i for i in self._unsure if not math.isnan(value[i])}):
            self._unsure -= sent
        # A forced event is right where a batch ends, which a restarted observer may not know.
        elif plan.has_boxes and (report.cause is EVENT or not plan.sends_boxes):
            self.found += self._is_well_inside(plan.centre(report.count - 1), value)

    def _is_well_inside(self, centre: Vector, value: Vector) -> bool:
        geometry = self._geometry
        for i, z in enumerate(geometry.weigh(value)):
            if math.isnan(value[i]):
                continue
            offset, period = z - centre[i], geometry.wrap[i]
            if period and math.isfinite(offset):
                offset = math.remainder(offset, period)
            if not abs(offset) < self._reach[i]:
                return False
            row = geometry.weights and geometry.weights[i]
            size = max(weighted_size(row, value, len(row)) if row else abs(z), abs(centre[i]))
            if size >= self._far or abs(offset) + SINGLE_PRECISION * size >= self._reach[i]:
                return False
        return True
