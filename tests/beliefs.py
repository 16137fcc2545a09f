"""Ways to drive an Estimator, shared by the tests of estimation."""

from pathlib import Path

import numpy as np

from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.evidence import NO_SAMPLE, Evidence
from hushnet_observer.models import build_model, simulate
from hushnet_observer.triggers import TRIGGERS
from hushnet_protocol.geometry import Geometry

ROOT = Path(__file__).parent.parent
EXACT = ROOT / "tests" / "exact"
UNGM = build_model("ungm", {})


def geometry_of(model, delta, weights=None):
    delta = tuple(np.atleast_1d(delta).tolist())
    return Geometry.of(delta, None if weights else model.wrap, weights)


def estimator_of(model, delta, weights=None, key=1, **settings):
    geometry = geometry_of(model, delta, weights)
    return make_estimator(model, FilterSettings(**settings), geometry, key)


def trajectory(model, steps, key=1):
    states, samples = zip(*simulate(model, key, steps), strict=True)
    return np.vstack(states), np.vstack(samples)


def replay(estimator, observations):
    """The beliefs after each ("event", y), ("silence", centre) or ("gap", None)."""
    belief, beliefs = estimator.prior(), []
    for kind, value in observations:
        said = {"event": Evidence.sent, "silence": Evidence.silent}.get(kind)
        belief = estimator.update(belief, said(tuple(value)) if said else NO_SAMPLE)
        beliefs.append(belief)
    return beliefs


def run_trigger(estimator, samples, rule="innovation"):
    """The observations and beliefs when a sensor compares each sample with its box."""
    geometry, belief, centre = estimator.geometry, estimator.prior(), None
    observations, beliefs = [], []
    for sample in map(tuple, np.asarray(samples).tolist()):
        if rule in TRIGGERS and observations:
            centre = geometry.centre(estimator.plan_box(belief, TRIGGERS[rule])[0])
        if rule != "always" and observations and geometry.contains(centre, sample):
            observations.append(("silence", centre))
            belief = estimator.update(belief, Evidence.silent(centre))
        else:
            observations.append(("event", sample))
            belief, centre = estimator.update(belief, Evidence.sent(sample)), geometry.weigh(sample)
        beliefs.append(belief)
    return observations, beliefs


def moments(beliefs):
    return np.array([b.mean for b in beliefs]), np.array([b.std for b in beliefs])
