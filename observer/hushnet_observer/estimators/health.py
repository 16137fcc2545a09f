"""Noticing without the truth that a filter has lost the state. docs/filters.md states the rule."""

import math
from dataclasses import dataclass

import numpy as np

from hushnet_observer.state_space import Array

# A CUSUM test between two shares of unexplained steps. Even heavy tails stay below the first.
_SOUND, _LOST = 0.05, 0.4
_RISE, _FALL = math.log(_LOST / _SOUND), math.log((1 - _SOUND) / (1 - _LOST))
_ALARM = 20.0  # ten unexplained steps in a row reach it; chance does once in over e²⁰ steps


@dataclass
class Watchdog:
    """It is told, of each step that had evidence, whether the filter explained that."""

    steps_adrift: int = 0
    first_adrift: int | None = None
    level: float = 0.0
    uncounted_from: int = 0  # the start of the stretch that may yet turn out to be adrift

    def explained(self, steps: int = 1) -> None:
        if self.level:
            self.level = max(self.level - _FALL * steps, 0.0)

    def unexplained(self, step: int) -> None:
        if not self.level:
            self.uncounted_from = step
        self.level = min(self.level + _RISE, _ALARM)
        if self.level == _ALARM:
            if self.first_adrift is None:
                self.first_adrift = self.uncounted_from
            self.steps_adrift += step + 1 - self.uncounted_from
            self.uncounted_from = step + 1

    def watch(self, first: int, unexplained: Array) -> None:
        """Take the flags of many steps in a row."""
        seen = 0
        for offset in np.flatnonzero(unexplained).tolist():
            self.explained(offset - seen)
            self.unexplained(first + offset)
            seen = offset + 1
        self.explained(len(unexplained) - seen)

    def summary(self) -> dict[str, int]:
        first = {} if self.first_adrift is None else {"first_step_adrift": self.first_adrift}
        return {"steps_adrift": self.steps_adrift, **first}
