"""Estimation alone, with no protocol and no horizon, in one compiled loop."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushnet_observer.estimator import (
    BEGIN,
    EVENT,
    PLACE,
    SILENCE,
    Belief,
    Engine,
    Estimator,
    FilterSettings,
    advance,
    prior_belief,
)
from hushnet_observer.filters.belief import MOMENTS, STEP, cloud_of
from hushnet_observer.filters.workspace import View, Workspace
from hushnet_observer.models import Model, simulate, trajectories
from hushnet_observer.models.calls import OK
from hushnet_observer.models.checks import refuse_unknown
from hushnet_observer.models.shape import short_way
from hushnet_observer.numerics.jit import Entry, exact
from hushnet_observer.numerics.memory import Array, Rows, Vector, filled, struct, zeros
from hushnet_observer.numerics.special import wrapped
from hushnet_observer.planning.triggers import PLACEMENTS
from hushnet_observer.scoring import Score, Tally, add_step
from hushnet_protocol.geometry import Geometry

RULES = (*PLACEMENTS, "send-on-delta", "always")
_WORK_PER_CALL = 2**21  # particle steps, after which Python can notice Ctrl-C
_STUDY_START = 1  # the step at which the paper's second study draws from the prior

Chunk = tuple[Array | None, Array]


@dataclass(frozen=True)
class Estimate:
    """The arrays have a row for each step, and are empty unless `keep_steps` was set."""

    summary: dict[str, Any]
    sent: NDArray[np.bool_]
    centre: Array  # NaN where there was no box
    mean: Array
    std: Array


@struct
class Loop:
    workspace: Workspace
    tally: Tally
    always: bool
    closed_loop: bool
    scored: bool
    z: Vector
    steps: int
    states: Rows
    samples: Rows
    record: Rows  # for each step: sent, the centre, the mean and the standard deviation


@exact
def _contains(box: View, y: Vector, channels: int, z: Vector) -> bool:
    """`Geometry.contains`, operation for operation. Leaves F·y in z."""
    inside = True
    for a in range(box.channels):
        z[a] = 0.0 if box.weighted else y[a]
        for b in range(channels if box.weighted else 0):
            z[a] += box.matrix[a, b] * y[b]
        middle, delta = box.target[a], box.delta[a]
        if box.wrap[a]:
            inside &= abs(wrapped(z[a] - middle, box.wrap[a])) <= delta
        else:
            inside &= abs(z[a] - middle) <= delta and middle - delta <= z[a] <= middle + delta
    return inside


@Entry
def _run(loop: Loop) -> None:
    s, tally = loop.workspace, loop.tally
    box, d, m = s.box, s.states, s.calls.channels
    for row in range(loop.steps):
        y, record = loop.samples[row], loop.record[row]
        has_box = not loop.always and s.belief[STEP] >= 0
        s.request = BEGIN | PLACE if has_box and loop.closed_loop else BEGIN
        advance(s)
        sent = not (_contains(box, y, m, loop.z) and has_box)
        for a in range(m):
            s.sample.target[a] = y[a]
        s.request = EVENT if sent else SILENCE
        advance(s)
        if s.calls.status != OK:
            return
        if loop.scored:
            tally.truth, tally.sent = loop.states[row], sent
            add_step(tally)
        record[0] = sent
        for a in range(box.channels):
            record[1 + a] = box.target[a] if has_box else np.nan
            if sent:
                box.target[a] = loop.z[a]  # the next centre of send-on-delta
        for a in range(2 * d):
            record[1 + box.channels + a] = s.belief[MOMENTS + a]


def estimate(
    model: Model,
    settings: FilterSettings,
    geometry: Geometry,
    rule: str,
    key: int,
    steps: int,
    *,
    keep_steps: bool = False,
) -> Estimate:
    """The events and estimates of an `Estimator` on `simulate(model, key, steps)`."""
    chunks = simulate(model, key, steps)
    return track(model, settings, geometry, rule, key, chunks, keep_steps=keep_steps)


def track(
    model: Model,
    settings: FilterSettings,
    geometry: Geometry,
    rule: str,
    key: int,
    chunks: Iterable[Chunk],
    *,
    keep_steps: bool = False,
) -> Estimate:
    """`estimate` on given chunks of true states (None if unknown) and samples, none missing."""
    refuse_unknown([rule], RULES, "a trigger rule")
    placement = rule if rule in PLACEMENTS else PLACEMENTS[0]
    engine, score = Engine(model, settings, geometry, placement), Score(model, settings.particles)
    s, loop, d, m = engine.workspace, Loop(), model.states, geometry.channels
    s.key, s.belief[:] = key, prior_belief(model, settings.particles, key).data
    score.tally.belief, score.tally.cloud = s.belief, cloud_of(s.belief, d)
    loop.workspace, loop.tally, loop.z = s, score.tally, zeros(m)
    loop.always, loop.closed_loop = rule == "always" or not any(geometry.delta), rule in PLACEMENTS

    events, records = 0, [np.empty((0, 1 + m + 2 * d))]
    for states, samples in _pieces(chunks, 1 + _WORK_PER_CALL // settings.particles):
        loop.steps, loop.scored = len(samples), states is not None
        loop.samples = filled(np.reshape(samples, (loop.steps, model.channels)))
        if states is not None:
            loop.states = filled(np.reshape(states, (loop.steps, d)))
        loop.record = zeros(loop.steps, 1 + m + 2 * d)
        _run(loop)
        engine.bound.check()
        events += int(loop.record[:, 0].sum())
        if keep_steps:
            records.append(loop.record)

    belief = Belief(s.belief.tobytes(), d)
    steps = belief.step + 1
    summary = {
        "steps": steps,
        "events": events,
        "communication_rate": events / steps if steps else None,
        **score.summary(),
        "recoveries": belief.recoveries,
        "collapses": belief.collapses,
    }
    sent, centre, mean, std = np.split(np.vstack(records), [1, 1 + m, 1 + m + d], axis=1)
    return Estimate(summary, sent[:, 0] > 0, centre, mean, std)


def _pieces(chunks: Iterable[Chunk], steps: int) -> Iterator[Chunk]:
    for states, samples in chunks:
        for start in range(0, len(samples), steps):
            piece = slice(start, start + steps)
            yield None if states is None else states[piece], samples[piece]


def first_trigger(
    model: Model, settings: FilterSettings, geometry: Geometry, key: int, steps: int
) -> tuple[Array, Array]:
    """p_T(1..steps) and the centres (steps, m), from the prior at k = 1 with no measurement."""
    estimator = Estimator(model, settings, geometry, "innovation", key)
    data = estimator.prior().data.copy()
    data[STEP] = _STUDY_START
    belief, survival = Belief(data.tobytes(), model.states), 1.0
    first, centres = np.zeros(steps), np.zeros((steps, geometry.channels))
    for n in range(steps):
        cells, probability, belief = estimator.plan(belief)
        first[n], centres[n] = survival * probability, geometry.centre(cells)
        survival *= 1.0 - probability
    return first, centres


def simulate_first_trigger(
    model: Model, geometry: Geometry, centres: Array, key: int, runs: int
) -> Array:
    """The share of `runs` true trajectories that first leave these boxes at each step."""
    weights = np.array(geometry.weights or np.eye(model.channels))
    chunks = trajectories(model, key, len(centres) + 1, runs, _STUDY_START)
    samples = (sample for _, chunk in chunks for sample in chunk)
    next(samples)  # the start is not measured
    silent, first = np.ones(runs, bool), np.zeros(len(centres))
    for n, sample in enumerate(samples):
        offsets = short_way((weights @ sample).T - centres[n], geometry.wrap)
        inside = (abs(offsets) <= geometry.delta).all(axis=1)
        first[n] = (silent & ~inside).mean()
        silent &= inside
    return first
