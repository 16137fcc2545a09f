"""Choose each column's model by the samples that a filter would send with it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hushnet.errors import InputError
from hushnet.scenario.schema import DAY
from hushnet.studies.advise.families import FAMILIES, System
from hushnet.studies.advise.fitting import LARGEST, Fit, Signal, Start, count_sent, fit
from hushnet_observer.estimators.settings import DEFAULT_RECOVERY
from hushnet_observer.state_space import Array

SMALL = 2  # states
CLEAR_GAIN = 0.05  # the share by which something more elaborate must beat what is simpler
PARTICLES, PARTICLES_FOR_SEVERAL = 200, 400


@dataclass(frozen=True)
class Choice:
    fits: dict[str, Fit]  # by family
    sent: dict[str, int]  # samples of the fitted part that were sent, by family
    passed_over: dict[str, str]  # the other families, and why

    @property
    def best(self) -> str:
        return self._simplest_good(self.sent)

    @property
    def best_small(self) -> str:
        small = [name for name, each in self.fits.items() if len(each.system.c) <= SMALL]
        return self._simplest_good(small or self.sent)

    def _simplest_good(self, names: Collection[str]) -> str:
        sent = {name: self.sent[name] for name in FAMILIES if name in names}
        return next(name for name in sent if sent[name] * (1 - CLEAR_GAIN) <= min(sent.values()))


def choose(
    column: Array,
    tolerance: float,
    sample_time: float | None,
    families: Sequence[str] = tuple(FAMILIES),
) -> Choice:
    """`column` is the fitted part, from its first present sample."""
    signal = Signal.of(column, tolerance)
    steps_a_day = DAY / sample_time if sample_time else 0.0
    fits, sent, passed_over = {}, {}, {}
    for name in families:
        if obstacle := FAMILIES[name].obstacle(column, steps_a_day):
            passed_over[name] = obstacle
        else:
            system, first, *_ = fits[name] = fit(FAMILIES[name], signal, steps_a_day)
            sent[name], _ = count_sent(system, first, column.clip(-LARGEST, LARGEST), tolerance)
    if not fits:
        raise InputError(f"--model {name} {obstacle}; choose another, or leave the option out")
    return Choice(fits, sent, passed_over)


def filter_section(channels: int) -> dict[str, Any]:
    """The truncated proposal is exact for a linear model, and takes any number of channels."""
    particles = PARTICLES if channels == 1 else PARTICLES_FOR_SEVERAL
    return {"proposal": "truncated", "particles": particles, "recovery": DEFAULT_RECOVERY}


def held_out_model(choices: Sequence[Choice], families: Sequence[str]) -> dict[str, Any]:
    fits = [choice.fits[name] for choice, name in zip(choices, families, strict=True)]
    return linear_model([each.system for each in fits], [each.following for each in fits])


def linear_model(systems: Sequence[System], starts: Sequence[Start]) -> dict[str, Any]:
    """A scenario's [model], with one independent block for each channel."""
    arrays = {
        "A": block_diag(*(system.A for system in systems)),
        "C": block_diag(*(system.c for system in systems)),
        "Q": np.concatenate([system.q for system in systems]),
        "R": np.array([system.r for system in systems]),
        "x0": np.concatenate([start.x0 for start in starts]),
        "P0": block_diag(*(start.P0 for start in starts)),
    }
    return {"name": "linear", "start": "first-sample"} | {k: v.tolist() for k, v in arrays.items()}
