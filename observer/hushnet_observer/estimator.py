"""One sensor's filter, as pure functions from belief to belief."""

import hashlib
import math
import threading
from functools import cached_property, lru_cache

import numpy as np

from hushnet_observer.filters.belief import (
    ESS,
    MOMENTS,
    STARTED,
    STEP,
    Belief,
    belief_size,
    cloud_of,
)
from hushnet_observer.filters.likelihood import trigger_probability
from hushnet_observer.filters.prediction import propagate
from hushnet_observer.filters.recovery import Recovery
from hushnet_observer.filters.settings import DEFAULT_RECOVERY, FilterSettings, check_support
from hushnet_observer.filters.update import skip, update
from hushnet_observer.filters.workspace import Workspace, make_workspace
from hushnet_observer.models import Model
from hushnet_observer.models.calls import BoundModel
from hushnet_observer.models.checks import refuse_unknown
from hushnet_observer.models.shape import affine_approximation
from hushnet_observer.models.simulation import draw_prior
from hushnet_observer.numerics.jit import Entry
from hushnet_observer.numerics.memory import address_of
from hushnet_observer.numerics.random import Purpose, generator
from hushnet_observer.planning.triggers import PLACEMENTS, place_box, prepare_placement
from hushnet_protocol.geometry import Cells, Geometry, Matrix, Vector

__all__ = ["DEFAULT_RECOVERY", "Belief", "Estimator", "FilterSettings", "stream_key"]

# A request to `advance` is a sum of these, done in this order.
BEGIN, PLACE, CHANCE, EVENT, SILENCE, GAP = 1, 2, 4, 8, 16, 32


def stream_key(seed: int, sensor: str) -> int:
    """All randomness is a function of this key, the step and the purpose."""
    digest = hashlib.sha256(f"{seed}/{sensor}".encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:8]) >> 1


def prior_belief(model: Model, n: int, key: int) -> Belief:
    d = model.states
    data = np.zeros(belief_size(d, n))
    x = draw_prior(model, n, generator(key, Purpose.PRIOR))
    cloud = cloud_of(data, d)
    cloud[0], cloud[1:] = 1.0 / n, x.T
    data[STEP], data[STARTED], data[ESS] = -1, not model.starts_at_first_sample, n
    moments = np.concatenate([x.mean(axis=0), x.std(axis=0)])
    data[MOMENTS : MOMENTS + 2 * d] = moments if data[STARTED] else math.nan
    return Belief(data.tobytes(), d)


@Entry
def advance(s: Workspace) -> None:
    if s.request & BEGIN:
        propagate(s)
    if s.request & PLACE:
        place_box(s)
    if s.request & CHANCE:
        s.trigger_probability = trigger_probability(s)
    if s.request & (EVENT | SILENCE):
        update(s, s.sample if s.request & EVENT else s.box)
    if s.request & GAP:
        skip(s)


class Engine:
    """A workspace and what keeps it running. It carries nothing from one request to the next."""

    def __init__(
        self, model: Model, settings: FilterSettings, geometry: Geometry, placement: str
    ) -> None:
        refuse_unknown([placement], PLACEMENTS, "a way to place boxes")
        check_support(model, settings, geometry)
        self.bound = BoundModel(model, settings.particles)
        self.workspace = s = make_workspace(self.bound, settings, geometry)
        prepare_placement(s, placement)
        if settings.recovery or model.starts_at_first_sample:
            s.recover = self.bound.callback(Recovery(s, self.bound))
        self.lock = threading.RLock()
        self._address = address_of(s)

    def run(self, belief: Belief, key: int, request: int) -> Belief:
        s = self.workspace
        s.belief[:] = belief.data
        s.key, s.request = key, request
        advance.call(self._address)
        self.bound.check()
        return Belief(s.belief.tobytes(), s.states)

    @cached_property
    def single(self) -> BoundModel:
        return BoundModel(self.bound.model, 1)


_shared_engine = lru_cache(maxsize=8)(Engine)


class Estimator:
    """Estimators of one model and settings share their working memory, so each is small."""

    def __init__(
        self, model: Model, settings: FilterSettings, geometry: Geometry, placement: str, key: int
    ) -> None:
        self.model, self.settings, self.geometry, self.key = model, settings, geometry, key
        self._engine = _shared_engine(model, settings, geometry, placement)

    def prior(self) -> Belief:
        return prior_belief(self.model, self.settings.particles, self.key)

    def restore(self, data: bytes) -> Belief:
        return Belief.from_bytes(data, self.model.states, self.settings.particles)

    def after_event(self, belief: Belief, sample: Vector) -> Belief:
        """`sample` is y, not F·y."""
        engine = self._engine
        with engine.lock:
            engine.workspace.sample.target[:] = sample
            return engine.run(belief, self.key, BEGIN | EVENT)

    def after_silence(self, belief: Belief, centre: Vector) -> Belief:
        engine = self._engine
        with engine.lock:
            engine.workspace.box.target[:] = centre
            return engine.run(belief, self.key, BEGIN | SILENCE)

    def after_gap(self, belief: Belief) -> Belief:
        with self._engine.lock:
            return self._engine.run(belief, self.key, BEGIN | GAP)

    def plan(self, belief: Belief) -> tuple[Cells, float, Belief]:
        """The next step's box, the chance that its sample is sent, and the belief if it is not."""
        engine = self._engine
        with engine.lock:
            if_silent = engine.run(belief, self.key, BEGIN | PLACE | CHANCE | SILENCE)
            s = engine.workspace
            return tuple(map(int, s.cells.tolist())), s.trigger_probability, if_silent

    def affine_predictor(self, belief: Belief) -> tuple[Vector, Matrix, Vector, Matrix, Vector]:
        """(state, A, b, C, d): the next centre is C·state + d, and then state ← A·state + b."""
        x = np.array(belief.mean) if belief.data[STARTED] else self.model.x0
        with self._engine.lock:
            state, (A, b, C, d) = affine_approximation(self._engine.single, x, belief.step)
        if self.geometry.weights is not None:
            C, d = self.geometry.weights @ C, self.geometry.weights @ d
        state, A, b, C, d = (np.nan_to_num(part) for part in (state, A, b, C, d))
        return (
            tuple(state.tolist()),
            tuple(map(tuple, A.tolist())),
            tuple(b.tolist()),
            tuple(map(tuple, C.tolist())),
            tuple(d.tolist()),
        )
