"""The steps that an observer has confirmed, and assertions on them."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

from hushnet.testing.conformance.oracle import Rows, distance, is_missing
from hushnet_protocol.fixed_point import FixedGeometry
from hushnet_protocol.geometry import Geometry, Vector

SHOWN = 5  # faults in an assertion's message
SINGLE = 2.0**-22  # of a value: firmware may hold it as a 32-bit float

Samples = Iterable[float | Sequence[float | None] | None]


class ConfirmedStep(NamedTuple):
    k: int
    status: str  # event, forced, silent, skipped, missing or lost
    value: Vector | None  # that was sent
    centre: Vector | None  # of the box, in F·y
    mean: Vector  # the estimate of the state


def as_rows(samples: Samples) -> Rows:
    """None and NaN stand for a missing sample or channel."""

    def row(sample: Any) -> Vector:
        values = [sample] if sample is None or isinstance(sample, Real) else sample
        return tuple(math.nan if y is None else float(y) for y in values)

    return [row(sample) for sample in samples]


class ConfirmedSteps(list[ConfirmedStep]):
    def __init__(self, steps: Iterable[ConfirmedStep], geometry: Geometry) -> None:
        super().__init__(steps)
        self._geometry = geometry

    def assert_matches(self, samples: Samples) -> None:
        """Each sample is delivered, inside its box, missing or lost, just as its step says."""
        __tracebackhide__ = True
        rows = as_rows(samples)
        if len(rows) != len(self):
            raise AssertionError(f"{len(self)} steps are confirmed, of {len(rows)} samples")
        faults = ((step, self._fault(step, rows[step.k])) for step in self)
        _fail([f"step {step.k} is {step.status}, but {fault}" for step, fault in faults if fault])

    def assert_none_lost(self) -> None:
        __tracebackhide__ = True
        _fail([f"step {step.k} is lost" for step in self if step.status == "lost"])

    def assert_sent_at_most(self, share: float) -> None:
        __tracebackhide__ = True
        if (sent := sum(step.value is not None for step in self)) > share * len(self):
            raise AssertionError(f"{sent} of {len(self)} samples were sent, over {share:.0%}")

    def _fault(self, step: ConfirmedStep, sample: Vector) -> str | None:
        geometry = self._geometry
        scales = geometry.scales if isinstance(geometry, FixedGeometry) else ()
        # Version 1 carries no sample that lacks a channel.
        is_absent = is_missing(sample) if scales else any(map(math.isnan, sample))
        if step.status == "lost" or (is_absent and step.status == "missing"):
            return None
        if is_absent or step.status == "missing":
            return f"its sample is {'missing' if is_absent else list(sample)}"
        slack = SINGLE * max(abs(y) for y in sample if not math.isnan(y))
        if step.value:
            ticks = [scale.value(1) for scale in scales] or [0.0] * len(sample)
            for sent, y, tick in zip(step.value, sample, ticks, strict=True):
                if math.isnan(sent) != math.isnan(y) or abs(sent - y) > tick / 2 + slack:
                    return f"{list(step.value)} came for the sample {list(sample)}"
        elif step.centre:
            away = distance(geometry, step.centre, sample)
            if away > 1 + slack / min(geometry.delta):
                return f"its sample {list(sample)} lies {away:.4g} Δ from its box's centre"
        return None


def _fail(faults: list[str]) -> None:
    __tracebackhide__ = True
    if faults:
        more = [f"and {len(faults) - SHOWN} more"] * (len(faults) > SHOWN)
        raise AssertionError("\n".join(faults[:SHOWN] + more))
