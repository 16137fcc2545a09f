"""When to stop computing boxes. n̂ is the step of the forced event, so a batch has n̂ − 1 boxes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Boxes

FIRST_GUESS = 8  # boxes of the usual weight that a sensor's own are averaged with
SMOOTHING = 0.02  # the weight of the latest box in the measured time of one
# An observer that falls behind leaves out the boxes that are least likely to be used. It begins
# after a wait of PROMPT seconds, and goes furthest at LATE. Beyond MOST_FORCED of the batches
# running out, the further events would cost it more than the boxes.
PROMPT, LATE, MOST_FORCED = 0.01, 0.045, 1 / 3


class FirstTrigger:
    """The distribution p_T (27) of the first trigger after an event, built one step at a time."""

    def __init__(self) -> None:
        self.survival = [1.0]  # S(n): the probability of no trigger through step n

    @classmethod
    def of(cls, probabilities: Iterable[float]) -> "FirstTrigger":
        """The distribution with these p_T(1), p_T(2), ..."""
        distribution = cls()
        for probability in probabilities:
            distribution.survival.append(max(distribution.survival[-1] - probability, 0.0))
        return distribution

    @property
    def steps(self) -> int:
        return len(self.survival) - 1

    def extend(self, trigger_probability: float) -> None:
        """Add a step, given its probability of a trigger after silence so far."""
        self.survival.append(self.survival[-1] * (1.0 - trigger_probability))

    def probability(self, n: int) -> float:
        return self.survival[n - 1] - self.survival[n] if n else 0.0

    def sleep(self, horizon: int, c: float) -> float:
        """T_c(n̂): the expected steps asleep in one event period, when a box takes c steps."""
        early = sum(self.probability(n) * max(n - c * horizon, 0.0) for n in range(1, horizon))
        return early + self.survival[horizon - 1] * (horizon - c * horizon)

    def sleep_gain(self, horizon: int, c: float) -> float:
        """T_c(n̂ + 1) − T_c(n̂), by the paper's Lemma 3 (32)."""
        before, after = math.floor(c * horizon), math.floor(c * (horizon + 1))
        alpha = (c * (horizon + 1) - after) * self.probability(after) if after > before else 0.0
        return alpha + self.survival[horizon] - c * self.survival[before]


@dataclass(frozen=True)
class LinkCosts:
    """What the sensor pays for an exchange, in seconds and in joules above sleep."""

    sample_time: float
    bound_time: float  # for the observer to compute one box, as the scenario states it
    box_airtime: float
    exchange_energy: Callable[[int], float]  # for an event that is answered with so many boxes
    waiting_power: float = 0.0  # while the observer computes; 0 if the radio sleeps meanwhile
    round_trip: float = 0.0  # from a sample to the arrival of a short answer
    event_and_box_time: float = 0.0  # for an acknowledged event, and one box sent unasked
    streams: bool = True  # whether the radio can receive at any time
    transit: float = 0.0  # from a sample to the arrival of its event
    codec: Codec = field(default_factory=MsgpackCodec)  # it shapes and weighs a batch
    room: float = math.inf  # for boxes of the usual weight, in one frame

    def energy(self, boxes: int, bound_time: float, weight: float = 1.0) -> float:
        """`weight` is a box's bytes, as a share of the usual."""
        waiting = self.waiting_power * bound_time * boxes
        return self.exchange_energy(math.ceil(boxes * weight)) + waiting

    def c(self, bound_time: float, weight: float = 1.0) -> float:
        """The paper's c. A measured time can pass 1, where the formulas no longer hold."""
        c = (bound_time + self.box_airtime * weight) / self.sample_time
        return c if c < 0.999 else 0.999


class HorizonSettings(NamedTuple):
    """A scenario's [horizon]."""

    limit: int
    steps: int = 0
    alpha: float = 0.0


class Horizon:
    """A rule for n̂. One instance serves one sensor."""

    keys: ClassVar[tuple[str, ...]] = ()  # those of [horizon] that only this rule reads

    def __init__(self, costs: LinkCosts, settings: HorizonSettings) -> None:
        self.costs, self.settings = costs, settings
        self.limit = settings.limit  # the largest n̂
        self.bound_time = costs.bound_time
        # The listening that one more box causes, in this sensor and those queued behind it.
        self.box_time = self.bound_time
        self.weight = 1.0  # of a box in this sensor's batches so far; a curve's is small
        self._weighed = FIRST_GUESS
        self._least_survival = 0.0  # for which a box is worth the wait of other sensors

    def weigh(self, boxes: Boxes) -> None:
        total = self.weight * self._weighed + self.costs.codec.weight(boxes)
        self._weighed += len(boxes.cells)
        self.weight = total / self._weighed

    def is_full(self, boxes: int) -> bool:
        return boxes + 1 >= self.limit or boxes * self.weight >= self.costs.room

    def take_timing(self, seconds: float | None, listeners: int) -> None:
        """The last box took so many real seconds, if it was timed, and so many sensors now wait."""
        if seconds is not None:
            self.bound_time += SMOOTHING * (seconds - self.bound_time)
        self.box_time = self.bound_time * listeners

    def take_wait(self, seconds: float) -> None:
        """The sensor has waited so many real seconds for its turn."""
        self._least_survival = MOST_FORCED * min(max((seconds - PROMPT) / (LATE - PROMPT), 0), 1)

    def stops(self, first_trigger: FirstTrigger) -> bool:
        """Whether the step that was just added to `first_trigger` is n̂."""
        return False

    def learn(self, boxes: int, steps: int) -> None:
        """Note that a batch of `boxes` boxes lasted `steps` steps, until the next report."""


class Fixed(Horizon):
    keys = ("steps",)

    def __init__(self, costs: LinkCosts, settings: HorizonSettings) -> None:
        super().__init__(costs, settings)
        self.limit = min(settings.limit, settings.steps)


class FirstMaximum(Horizon):
    """The paper's rule: the first n̂ at which T_c falls."""

    _survival = 1.0  # through the latest box

    def is_full(self, boxes: int) -> bool:
        return self._survival < self._least_survival or super().is_full(boxes)

    def stops(self, first_trigger: FirstTrigger) -> bool:
        # Once a trigger is certain, a gain of exactly zero is no reason to go on.
        survival = first_trigger.survival
        self._survival = survival[-1]
        gain = first_trigger.sleep_gain(len(survival) - 1, self.costs.c(self.box_time, self.weight))
        return gain < 0 or survival[-1] == 0


class Quantile(Horizon):
    """The α quantile of p_T (28)."""

    keys = ("alpha",)

    def stops(self, first_trigger: FirstTrigger) -> bool:
        return 1.0 - first_trigger.survival[-1] >= self.settings.alpha


class EnergyRate(Horizon):
    """Add boxes while they cost less than the steps that they gain, each worth λ joules.

    λ is the energy per step of this sensor's batches so far.
    """

    _energy = 0.0
    _steps = 0

    def learn(self, boxes: int, steps: int) -> None:
        self._energy += self.costs.energy(boxes, self.bound_time, self.weight)
        self._steps += steps

    def stops(self, first_trigger: FirstTrigger) -> bool:
        n, survival = first_trigger.steps, first_trigger.survival[-1]
        spent = self.costs.energy(n - 1, self.box_time, self.weight)
        # The current batch counts too, so that λ has a value from the first batch on.
        rate = (self._energy + spent) / (self._steps + sum(first_trigger.survival[:-1]))
        # A box that opens a new frame may pay off only together with those after it. Their
        # survival is not known yet, so it is taken to fall as it has so far.
        decay = min(survival ** (1 / n), 1 - 1e-9)
        worth_of_all = rate * survival / (1 - decay)
        for more in range(1, self.limit - n + 1):
            cost = self.costs.energy(n - 1 + more, self.box_time, self.weight) - spent
            if cost >= worth_of_all:
                break
            if cost < worth_of_all * (1 - decay**more):
                return False
        return True


HORIZONS: dict[str, type[Horizon]] = {
    "first-maximum": FirstMaximum,
    "energy-rate": EnergyRate,
    "fixed": Fixed,
    "quantile": Quantile,
}
