"""Estimation alone, with no protocol and no horizon, for studies."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushnet_observer.estimators.health import Watchdog
from hushnet_observer.estimators.interface import Belief, Estimator, Trigger
from hushnet_observer.estimators.particle_belief import ParticleBelief
from hushnet_observer.estimators.particle_filter import ParticleFilter
from hushnet_observer.estimators.scores import Score
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.models import ModelError, simulate
from hushnet_observer.state_space import Array
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.triggers import TRIGGERS, coverage, innovation
from hushnet_protocol.messages import Policy

_WORK_PER_CALL = 2**21  # particle steps, after which Python can notice Ctrl-C

Chunk = tuple[Array | None, Array]  # true states, if they are known, and samples
Rule = str | Trigger | int  # a `trigger.rule`, a trigger itself, or the steps of a period


@dataclass(frozen=True)
class OfflineRun:
    """The arrays have a row for each step, and are empty unless `keep_steps` was set."""

    summary: dict[str, Any]
    sent: NDArray[np.bool_]
    centre: Array  # NaN where there was no box
    mean: Array
    std: Array


def estimate(
    estimator: Estimator, rule: Rule, steps: int, *, keep_steps: bool = False
) -> OfflineRun:
    """Filter the trajectory of the estimator's model and key."""
    chunks = simulate(estimator.model, estimator.key, steps)
    return follow(estimator, rule, chunks, keep_steps=keep_steps)


def follow(
    estimator: Estimator, rule: Rule, chunks: Iterable[Chunk], *, keep_steps: bool = False
) -> OfflineRun:
    """`estimate` on given samples, of which none is missing."""
    follower, d, m = _Follower(estimator, rule), estimator.model.states, estimator.geometry.channels
    events, watchdog, records = 0, Watchdog(), [np.empty((0, 2 + m + 2 * d))]
    for states, samples in _pieces(chunks, 1 + _WORK_PER_CALL // estimator.settings.particles):
        samples = np.reshape(samples, (len(samples), estimator.model.channels))
        first = follower.belief.step + 1
        record = follower.advance(None if states is None else np.reshape(states, (-1, d)), samples)
        events += int(record[:, 0].sum())
        watchdog.watch(first, record[:, 1])
        if keep_steps:
            records.append(record)

    steps, health = follower.belief.step + 1, follower.belief.health
    summary = {
        "steps": steps,
        "events": events,
        "communication_rate": events / steps if steps else None,
        **follower.score.summary(),
        "recoveries": health.recoveries,
        "collapses": health.collapses,
        **watchdog.summary(),
    }
    sent, centre, mean, std = np.split(np.vstack(records), [2, 2 + m, 2 + m + d], axis=1)
    return OfflineRun(summary, sent[:, 0] > 0, centre, mean, std)


class _Follower:
    """A sensor that hands its evidence straight to an estimator, with no link between them."""

    def __init__(self, estimator: Estimator, rule: Rule) -> None:
        self.belief: Belief = estimator.prior()
        self.score = Score(estimator)
        self._estimator = estimator
        self._trigger = rule if callable(rule) else TRIGGERS.get(str(rule))
        self._period = rule if isinstance(rule, int) else 1
        self._has_boxes = self._trigger is not None
        if isinstance(rule, str) and not self._trigger:
            if STRATEGIES[rule].policy not in (Policy.LAST_SENT, Policy.NO_BOXES):
                raise ModelError(f"{rule} runs on the sensor, so it needs a run with the protocol.")
            self._has_boxes = STRATEGIES[rule].policy is Policy.LAST_SENT
        self._has_boxes &= any(estimator.geometry.delta)
        self._last_sent = np.zeros(estimator.geometry.channels)  # as F·y

    def advance(self, states: Array | None, samples: Array) -> Array:
        """A row for each step: sent, unexplained, the centre, the mean and the deviation."""
        estimator, trigger = self._estimator, self._trigger
        fused = trigger in (None, innovation, coverage) and self._period == 1
        if not (fused and isinstance(estimator, ParticleFilter)):
            truths = [None] * len(samples) if states is None else states.tolist()
            return np.array(list(map(self._step, truths, samples.tolist())))
        assert isinstance(self.belief, ParticleBelief)
        data, record = estimator.engine.follow(
            self.belief.packed,
            estimator.key,
            has_boxes=self._has_boxes,
            covers=trigger is coverage if trigger else None,
            last_sent=self._last_sent,
            samples=samples,
            states=states,
            tally=self.score.tally,
        )
        self.belief = ParticleBelief(data, estimator.model.states)
        return record

    def _step(self, truth: list[float] | None, sample: list[float]) -> list[float]:
        """One step in Python, for an estimator or a trigger that the compiled loop lacks."""
        estimator, geometry, y = self._estimator, self._estimator.geometry, tuple(sample)
        centre, if_silent = None, None
        if self._has_boxes and self.belief.step >= 0:
            centre = tuple(self._last_sent.tolist())
            if self._trigger:
                cells, _, if_silent = estimator.plan_box(self.belief, self._trigger)
                centre = geometry.centre(cells)
        due = (self.belief.step + 1) % self._period == 0
        if sent := due and (centre is None or not geometry.contains(centre, y)):
            self.belief = estimator.update(self.belief, Evidence.sent(y))
            self._last_sent[:] = geometry.weigh(y)
        elif centre:
            self.belief = if_silent or estimator.update(self.belief, Evidence.silent(centre))
        else:
            self.belief = estimator.update(self.belief, NO_SAMPLE)
        if truth:
            self.score.add(self.belief, truth, sent)
        box = centre or [np.nan] * geometry.channels
        return [sent, self.belief.health.unexplained, *box, *self.belief.mean, *self.belief.std]


def _pieces(chunks: Iterable[Chunk], steps: int) -> Iterator[Chunk]:
    for states, samples in chunks:
        for start in range(0, len(samples), steps):
            piece = slice(start, start + steps)
            yield None if states is None else states[piece], samples[piece]
