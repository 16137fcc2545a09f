"""A strategy, trigger, horizon rule, estimator, codec and radio, each added from outside.

Each takes one definition and one line in its registry. Everything else has to follow from that.
"""

import json
import zlib
from dataclasses import dataclass

import numpy as np
import pytest

import hushnet
from hushnet.live.board import Board
from hushnet.live.shelf import Shelf, View
from hushnet.reports import write_report
from hushnet.runs.execute import execute
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.profile import Profile
from hushnet.scenario.radios import PROFILES
from hushnet.scenario.reference import key_tables
from hushnet_observer.estimators.interface import Belief, Estimator, Forecast
from hushnet_observer.estimators.registry import ESTIMATORS
from hushnet_observer.horizons import HORIZONS, Horizon
from hushnet_observer.offline import estimate
from hushnet_observer.strategies.batched import Batched, batched_strategy
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.triggers import TRIGGERS
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.simulation.timing import FixedRate, Radio

Q, R = 0.04, 0.01
WALK = {
    "steps": 300,
    "model": {"name": "linear", "Q": Q, "R": R},
    "filter": {"particles": 50},
    "trigger": {"delta": 0.5},
}
TOYS = {"link.strategy": "triplets", "trigger.rule": "halves", "filter.kind": "scalar"}


class Triplets(Batched):
    def boxes(self, estimator, trigger, belief):
        for _ in range(3):
            box = estimator.plan_box(belief, trigger)
            yield box
            belief = box.if_silent


def halves(forecast):
    return np.round(2 * forecast.mean) / 2


class EvenOdds(Horizon):
    def stops(self, first_trigger):
        return first_trigger.survival[-1] <= 0.5


@dataclass(frozen=True)
class Normal(Belief):
    step: int = -1
    mean: tuple = (0.0,)
    variance: float = 1.0

    @property
    def covariance(self):
        return np.array([[self.variance]])

    def to_bytes(self):
        return json.dumps([self.step, *self.mean, self.variance]).encode()


class ScalarFilter(Estimator):
    """A Kalman filter for the walk, which takes a box for a sample with uniform noise."""

    def prior(self):
        return Normal()

    def restore(self, data):
        step, mean, variance = json.loads(data)
        return Normal(step, (mean,), variance)

    def update(self, belief, evidence):
        (mean,), variance = belief.mean, belief.variance + Q * (belief.step >= 0)
        if seen := evidence.value or evidence.centre:
            noise = R if evidence.value else R + self.geometry.delta[0] ** 2 / 3
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (seen[0] - mean), (1 - gain) * variance
        return Normal(belief.step + 1, (mean,), variance)

    def forecast(self, belief):
        rng = np.random.default_rng([self.key, belief.step + 1])
        draws = rng.normal(belief.mean, np.sqrt(belief.variance + Q + R), (200, 1))
        delta, wrap = np.array(self.geometry.delta), self.geometry.wrap
        return Forecast(belief.step + 1, delta, wrap, np.array(belief.mean), draws)


BOTH = ("msgpack", "checksummed")


class Checksummed(MsgpackCodec):
    @classmethod
    def recognises(cls, data):
        return data.startswith(b"!")

    def encode(self, message):
        body = super().encode(message)
        return b"!" + body + zlib.crc32(body).to_bytes(4)

    def decode_uplink(self, data):
        return super().decode_uplink(data[1:-4])

    def decode_downlink(self, data):
        return super().decode_downlink(data[1:-4])


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    strategy = batched_strategy("triplets", "three at a time", Triplets)
    monkeypatch.setitem(STRATEGIES, "triplets", strategy)
    monkeypatch.setitem(TRIGGERS, "halves", halves)
    monkeypatch.setitem(HORIZONS, "even-odds", EvenOdds)
    monkeypatch.setitem(ESTIMATORS, "scalar", ScalarFilter)
    monkeypatch.setitem(FORMATS, "checksummed", Checksummed)
    one_watt = Profile(Radio(FixedRate(1e5)), (0.0, 1.0, 1.0, 1.0, 1.0))
    monkeypatch.setitem(PROFILES, "one-watt", lambda _: one_watt)


@pytest.mark.parametrize("kind", ["scalar", "auxiliary"])
def test_they_run_over_both_transports_and_each_leaves_its_mark(kind):
    result, other = (
        hushnet.run(WALK, TOYS | {"filter.kind": kind}, transport=each)
        for each in ("memory", "zmq")
    )
    assert result.summary == other.summary and result.steps.equals(other.steps)
    steps, summary = result.steps, result.summary
    assert summary["strategy"] == "triplets"
    assert np.diff(steps["k"][steps["sent"] == 1]).max() == 4
    assert ((steps["low_0"].dropna() * 2) % 1 == 0).all()
    assert summary["reconstruction_max_error"] <= 0.5
    assert summary["rmse"] < 0.3 and summary["cross_entropy"] < 0.3
    assert steps["ess"].isna().all() == (kind == "scalar")


@pytest.mark.parametrize("strategy", ["precompute", "periodic-downlink", "local-predictor"])
@pytest.mark.parametrize("rule", ["innovation", "coverage", "halves", "send-on-delta"])
@pytest.mark.slow
def test_a_new_estimator_serves_every_strategy_and_trigger(strategy, rule):
    overrides = {"filter.kind": "scalar", "link.strategy": strategy, "trigger.rule": rule}
    summary = hushnet.run(WALK, overrides).summary
    assert 0.03 < summary["communication_rate"] < 0.4 and summary["rmse"] < 0.3


def test_offline_gives_the_estimates_of_a_run_that_forces_no_event():
    overrides = TOYS | {"link.strategy": "periodic-downlink"}
    estimator = Experiment.load(WALK, overrides).estimator("sensor")
    offline, run = estimate(estimator, "halves", 300).summary, hushnet.run(WALK, overrides).summary
    assert offline == {key: run[key] for key in offline}


def test_a_new_strategy_pays_for_the_time_that_its_boxes_take():
    slow = {"link.bound_time": 0.05}
    new = hushnet.run(WALK, slow | {"link.strategy": "triplets"}).summary
    fixed = hushnet.run(WALK, slow | {"horizon.rule": "fixed", "horizon.steps": 4}).summary
    assert (new["events"], new["retries"]) == (fixed["events"], 0)
    # It takes a fourth turn to find that there is no fourth box.
    assert new["radio_on_s"] - fixed["radio_on_s"] == pytest.approx(0.05 * new["events"], rel=0.03)


@dataclass
class Constant:
    centre: object

    def __call__(self, forecast):
        return self.centre


@pytest.mark.parametrize("centre", [(0.0, 0.0), np.nan, "zero", None])
def test_a_trigger_that_gives_no_centre_is_named(monkeypatch, centre):
    monkeypatch.setitem(TRIGGERS, "halves", Constant(centre))
    with pytest.raises(hushnet.InputError, match="trigger must return 1 finite number"):
        hushnet.run(WALK, {"trigger.rule": "halves"})


def test_two_contenders_cannot_share_a_name(monkeypatch):
    monkeypatch.setitem(HORIZONS, "halves", EvenOdds)
    with pytest.raises(hushnet.InputError, match="both called 'halves'"):
        hushnet.compare(WALK)


def test_a_new_horizon_rule_ends_batches_as_the_quantile_that_it_imitates():
    new = hushnet.run(WALK, {"horizon.rule": "even-odds"}).summary
    assert new == hushnet.run(WALK, {"horizon.rule": "quantile", "horizon.alpha": 0.5}).summary
    assert new["forced_events"] > 10


def test_a_new_format_is_recognised_billed_and_priced():
    overrides = {"trigger.rule": "send-on-delta", "radio.profile": "one-watt"}
    usual, longer = (hushnet.run(WALK, overrides | {"link.format": name}).summary for name in BOTH)
    for way in ("uplink", "downlink"):
        assert longer[f"{way}_bytes"] == usual[f"{way}_bytes"] + 5 * usual[way]["messages"]
    assert longer["energy_j"] == pytest.approx(longer["radio_on_s"])
    prices = [
        Experiment.load(WALK, overrides | {"link.format": name}).link.costs.exchange_energy(3)
        for name in BOTH
    ]
    assert prices[1] - prices[0] == pytest.approx(2 * 5 * 8 / 1e5)


def test_the_schema_offers_them_and_the_fingerprint_tells_them_apart():
    for name in ("triplets", "halves", "even-odds", "scalar", "checksummed"):
        assert f"`{name}`" in key_tables()
    with pytest.raises(hushnet.InputError, match="'precompute' or 'triplets'"):
        hushnet.run(WALK, {"link.strategy": "triples"})
    same_policy = (Experiment.load(WALK, {"link.strategy": s}) for s in ("precompute", "triplets"))
    assert len({experiment.fingerprint for experiment in same_policy}) == 2


@pytest.mark.slow
def test_a_comparison_and_its_report_include_them(tmp_path):
    result = hushnet.compare(WALK, {"filter.kind": "scalar"}, workers=1, out=tmp_path)
    energies = result.table.set_index("strategy")["energy_j"]
    assert (energies[["triplets", "halves", "even-odds"]] > 0).all()
    assert "three at a time" in write_report(tmp_path).read_text()


@pytest.mark.slow
def test_the_live_page_the_report_and_the_particles_follow(tmp_path):
    experiment, shelf, pages = Experiment.load(WALK, TOYS | {"steps": 60}), Shelf(), []

    def browse(hub, now):
        shelf.ask(View("sensor"))
        if body := shelf.ready.get(View("sensor")):
            pages.append(json.loads(body))

    board = Board(shelf, experiment, lambda _: tmp_path)
    watch = Watch(onlookers=[browse, board])
    execute(experiment, folder=tmp_path, transport="zmq", watch=watch, pace=0.02)
    shown = [page for page in pages if "settings" in page]
    assert {page["settings"]["strategy"] for page in shown} == {"three at a time"}
    assert "the sensor’s radio sleeps" in shown[0]["settings"]["idea"]
    assert any(page["ahead"]["k"] for page in shown)
    assert "three at a time" in write_report(tmp_path).read_text()
    stored = hushnet.load(tmp_path)
    particles, _ = stored.particles(59)
    assert particles.mean() == pytest.approx(stored.steps["mean_0"][59], abs=0.1)
