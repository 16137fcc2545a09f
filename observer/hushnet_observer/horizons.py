"""When to stop computing boxes. n̂ is the step of the forced event, so a batch has n̂ − 1 boxes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass


class FirstTrigger:
    """The distribution p_T of the first trigger after an event, built one step at a time."""

    def __init__(self) -> None:
        self.survival = [1.0]  # S(n): the probability of no trigger through step n

    @classmethod
    def of(cls, probabilities: Iterable[float]) -> "FirstTrigger":
        """From p_T(1), p_T(2), ..."""
        forecast = cls()
        for probability in probabilities:
            forecast.survival.append(max(forecast.survival[-1] - probability, 0.0))
        return forecast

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
        """T_c(n̂ + 1) − T_c(n̂), by the paper's lemma."""
        before, after = math.floor(c * horizon), math.floor(c * (horizon + 1))
        alpha = (c * (horizon + 1) - after) * self.probability(after) * (after - before)
        return alpha + self.survival[horizon] - c * self.survival[before]


@dataclass(frozen=True)
class LinkCosts:
    """What the sensor pays for an exchange, in seconds and in joules above sleep."""

    sample_time: float
    box_airtime: float
    round_trip: float  # from a sample to the arrival of a short answer
    exchange_energy: Callable[[int], float]  # for an event that is answered with so many boxes
    waiting_power: float  # while the observer computes; 0 if the radio sleeps meanwhile

    def energy(self, boxes: int, bound_time: float) -> float:
        return self.exchange_energy(boxes) + self.waiting_power * bound_time * boxes

    def c(self, bound_time: float) -> float:
        """The paper's c. A measured time can pass 1, where the formulas no longer hold."""
        return min((bound_time + self.box_airtime) / self.sample_time, 0.999)


class Horizon:
    """Runs to the limit, which makes it the rule `fixed`. One instance serves one sensor."""

    def __init__(self, costs: LinkCosts, limit: int) -> None:
        self.costs = costs
        self.limit = limit

    def stops(self, forecast: FirstTrigger, bound_time: float) -> bool:
        """Whether the step that was just added to `forecast` is n̂."""
        return False

    def learn(self, boxes: int, steps: int, bound_time: float) -> None:
        """A batch of so many boxes turned out to last so many steps."""


class FirstMaximum(Horizon):
    """The paper's rule: the first n̂ at which T_c falls."""

    def stops(self, forecast: FirstTrigger, bound_time: float) -> bool:
        # Once a trigger is certain, a gain of exactly zero is no reason to go on.
        gain = forecast.sleep_gain(forecast.steps, self.costs.c(bound_time))
        return gain < 0 or forecast.survival[-1] == 0


class Quantile(Horizon):
    def __init__(self, costs: LinkCosts, limit: int, alpha: float) -> None:
        super().__init__(costs, limit)
        self._alpha = alpha

    def stops(self, forecast: FirstTrigger, bound_time: float) -> bool:
        return 1.0 - forecast.survival[-1] >= self._alpha


class EnergyRate(Horizon):
    """Go on while more boxes cost less than the steps that they add are worth, at λ a step."""

    _energy = 0.0
    _steps = 0

    def learn(self, boxes: int, steps: int, bound_time: float) -> None:
        self._energy += self.costs.energy(boxes, bound_time)
        self._steps += steps

    def stops(self, forecast: FirstTrigger, bound_time: float) -> bool:
        n, survival = forecast.steps, forecast.survival[-1]
        spent = self.costs.energy(n - 1, bound_time)
        # Counting the batch in hand gives λ a value before the run has a past.
        rate = (self._energy + spent) / (self._steps + sum(forecast.survival[:-1]))
        # A box that opens a new frame may pay off only together with those after it. Their
        # survival is not known yet, so it is taken to fall as it has so far.
        decay = min(survival ** (1 / n), 1 - 1e-9)
        worth_of_all = rate * survival / (1 - decay)
        for more in range(1, self.limit - n + 1):
            cost = self.costs.energy(n - 1 + more, bound_time) - spent
            if cost >= worth_of_all:
                break
            if cost < worth_of_all * (1 - decay**more):
                return False
        return True
