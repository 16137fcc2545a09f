"""Whole runs on the compact wire."""

import math

import numpy as np
import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet_observer.evidence import Evidence
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import Boxes
from oracles import kalman

WALK = {
    "steps": 400,
    "model": {"name": "local-level", "q": 0.01, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"delta": 0.5},
    "link": {"format": "compact"},
}
ON_DELTA = {"trigger.rule": "send-on-delta"}
SCHEMES = {
    "precompute": {"horizon.rule": "energy-rate"},
    "periodic downlink": {"link.strategy": "periodic-downlink"},
    "send-on-delta": ON_DELTA,
    "trend": {"trigger.rule": "trend"},
    "dbp": {"trigger.rule": "dbp"},
}
PLAIN = {"name": "linear", "A": 1.0, "C": 1.0, "Q": 1.0, "R": 0.01, "x0": 0.0, "P0": 1.0}
PAIR = PLAIN | {"A": [1.0, 1.0], "C": [[1.0, 0.0], [0.0, 1.0]]}
RAMP = PLAIN | {"A": [[1.0, 1.0], [0.0, 1.0]], "C": [[1.0, 0.0]], "Q": [1e-6, 1e-8]}


def replay(samples, overrides, model=PLAIN, **options):
    scenario = WALK | {"model": model, "steps": len(samples)}
    return hushnet.run(scenario, overrides, samples=np.array(samples), **options)


@pytest.fixture
def sent(monkeypatch):
    """Each message that either end sends, with its frames."""
    found, send = [], CompactCodec.send

    def noting(codec, message, now):
        found.append((message, frames := send(codec, message, now)))
        return frames

    monkeypatch.setattr(CompactCodec, "send", noting)
    return found


@pytest.mark.parametrize("resolution", [None, 0.01, 0.3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_unsent_samples_keep_the_tolerance_and_sent_ones_are_rounded(scheme, resolution):
    exact = hushnet.run(WALK, {"link.format": "msgpack", "trigger.rule": "always"}).steps["y_0"]
    chosen = {"trigger.resolution": resolution} if resolution else {}
    run = hushnet.run(WALK, SCHEMES[scheme] | chosen)
    steps, tick = run.steps, resolution or 0.5 / 64
    events = steps["sent"] == 1
    assert 10 < events.sum() < 100
    assert steps["y_0"][events].tolist() == pytest.approx(np.round(exact[events] / tick) * tick)
    assert exact[~events].between(steps["low_0"][~events], steps["high_0"][~events]).all()
    assert run.summary["reconstruction_max_error"] <= 0.5 and not run.summary["warnings"]


def test_an_event_takes_at_most_four_bytes_and_its_acknowledgement_one(sent):
    samples = 1013 + np.cumsum(np.random.default_rng(0).normal(0, 0.1, 3000))
    replay(samples, ON_DELTA, PLAIN | {"start": "first-sample"})
    sizes = [len(frame) for _, frames in sent[8:-2] for frame in frames]
    assert len(sizes) > 150 and max(sizes[0::2]) <= 4 and set(sizes[1::2]) == {1}


@pytest.mark.parametrize("radio", ["cc2420", "lorawan"])
@pytest.mark.parametrize("scheme", ["precompute", "trend"])
def test_every_message_takes_one_frame_of_eleven_bytes(sent, radio, scheme):
    small = {"radio.profile": radio, "radio.max_payload": 11, "sample_time": 600, "model": PAIR}
    summary = hushnet.run(WALK, SCHEMES[scheme] | small | {"trigger.delta": 3.0}).summary
    assert summary["complete"] and summary["communication_rate"] < 0.5
    assert max(len(frame) for _, frames in sent for frame in frames) <= 11
    if radio == "lorawan":  # the other one also carries ZeroMQ's handshake
        assert all(
            summary[way]["frames"] == summary[way]["messages"] for way in ("uplink", "downlink")
        )


@pytest.mark.parametrize("resolution", [0.1 / 64, 0.1, 0.01])
def test_a_change_of_exactly_the_tolerance_is_silent(resolution):
    samples = [21.0, 21.1, 20.9, 21.0, 21.1000001, 21.2, 21.0, 20.9]
    steps = replay(
        samples, ON_DELTA | {"trigger.delta": 0.1, "trigger.resolution": resolution}
    ).steps
    assert steps["sent"].tolist() == [1, 0, 0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize("far", [3e7, -3.4e38, 1e300])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_value_far_out_of_range_gets_through(scheme, far):
    samples = [1.0] * 20 + [far] + [1.0] * 20
    small = {"radio.max_payload": 11}
    steps = replay(samples, SCHEMES[scheme] | small).steps
    assert steps["sent"][20] == 1 and steps["y_0"][20] == far
    assert steps["mean_0"][40] == pytest.approx(1.0, abs=0.5)


def test_the_filter_takes_rounding_for_noise():
    run = hushnet.run(WALK, {"model": PLAIN, "trigger.rule": "always", "trigger.resolution": 1.0})
    steps = run.steps
    means, stds = kalman(steps[["y_0"]].to_numpy(), 1.0, 1.0, 1.0, 0.01 + 1 / 12, 0.0, 1.0)
    assert steps["mean_0"].tolist() == pytest.approx(np.ravel(means))
    assert steps["std_0"].tolist() == pytest.approx(np.ravel(stds))
    assert run.summary["interval_coverage"] > 0.93


@pytest.mark.parametrize("kind", ["kalman", "auxiliary"])
def test_a_sample_that_lacks_a_channel_still_gives_the_others(kind):
    samples = [(k, 5.0 if k % 10 == 0 else math.nan) for k in range(20)]
    run = replay(samples, {"trigger.rule": "always", "filter.kind": kind}, PAIR)
    assert run.steps["mean_0"][19] == pytest.approx(18.99, abs=0.02)
    assert run.summary["samples_missing"] == 0 and not run.summary["warnings"]


def test_a_log_with_no_whole_row_needs_the_compact_wire(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("a,b\n" + "1,\n,2\n" * 10)
    scenario = WALK | {"model": PAIR, "source": {"file": log, "column": ["a", "b"]}}
    last = hushnet.run(scenario, ON_DELTA).steps.iloc[-1]
    assert (last["mean_0"], last["mean_1"]) == pytest.approx((1, 2), abs=0.1)
    with pytest.raises(hushnet.InputError, match=r"every channel.*compact"):
        hushnet.run(scenario, {"link.format": "msgpack"})


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lacking_channel_is_not_taken_to_lie_in_its_box(scheme):
    samples = [(0.0, 0.0)] + [(0.0, math.nan)] * 9 + [(1.5, math.nan), (1.5, 9.0)]
    run = replay(samples, SCHEMES[scheme] | {"trigger.delta": 1.0}, PAIR)
    steps = run.steps
    assert steps["sent"][1:10].sum() <= 3 and steps["low_1"][1:11].isna().all()
    assert (steps["std_1"][:11] ** 2).diff()[1:].tolist() == pytest.approx([1.0] * 10)
    assert steps["mean_1"][11] == pytest.approx(9.0, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_angle_goes_the_short_way_round(scheme):
    model = {"f": lambda x, k: x, "h": lambda x, k: x, "Q": 1.0, "R": 1.0, "x0": 359.0, "P0": 1.0}
    samples, overrides = np.array([359.0, 1.0] * 15), SCHEMES[scheme] | {"trigger.delta": 5.0}
    scenario = {name: WALK[name] for name in ("filter", "link")}
    steps = hushnet.run(scenario, overrides, samples=samples, model=model | {"wrap": 360.0}).steps
    assert steps["sent"].sum() - steps["forced"].sum() == 1


def test_a_straight_batch_goes_as_a_curve_and_the_filter_follows_the_decoded_boxes(sent):
    run = replay(0.013 * np.arange(1500), {"horizon.rule": "energy-rate"}, RAMP)
    batches = [(each, frames[0]) for each, frames in sent if isinstance(each, Boxes)]
    assert any(len(each.cells) > 200 and each.knots and len(frame) <= 9 for each, frame in batches)
    assert run.summary["energy_by_use_j"]["processor"] == pytest.approx(1500 * 1.5e-8, rel=0.05)
    centres = {}
    for each, _ in batches:
        centres |= {each.batch + i: cell * 0.5 / 256 for i, (cell,) in enumerate(each.cells)}
    silent = run.steps[run.steps["sent"] == 0]
    assert (silent["low_0"] + 0.5).tolist() == pytest.approx([centres[k] for k in silent["k"]])
    by_hand = hushnet.Filter(WALK | {"model": RAMP}, {"filter.recovery": 10})
    for row in run.steps.itertuples():
        by_hand.update(row.y_0) if row.sent else by_hand.update(box=(row.low_0, row.high_0))
    assert by_hand.mean[0] == pytest.approx(run.steps["mean_0"].iloc[-1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [0.5 / 64, 0.01])
@pytest.mark.parametrize("scheme", [*SCHEMES.values(), ON_DELTA | {"link.acknowledge": False}])
def test_a_stored_run_gives_its_particles_again(tmp_path, scheme, resolution):
    samples = np.cumsum(np.random.default_rng(1).normal(0, 0.2, (150, 2)), axis=0)
    samples[np.random.default_rng(2).random(samples.shape) < 0.2] = math.nan
    settings = {"filter.kind": "auxiliary", "trigger.resolution": resolution, "link.loss": 0.2}
    replay(samples, scheme | settings, PAIR | {"Q": 0.04}, out=tmp_path)
    stored = hushnet.load(tmp_path)
    states, weights = stored.particles(149)
    assert weights @ states[:, 1] == pytest.approx(stored.steps["mean_1"][149], rel=1e-9)
    assert stored.smoothed()["mean_0"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        {"link.doze": True, "radio.max_payload": 13},
        {"trigger.rule": "trend", "link.max_delay": 20, "link.acknowledge": False},
    ],
)
def test_both_transports_give_one_result(scheme):
    samples = np.cumsum(np.random.default_rng(1).normal(0, 0.2, (300, 2)), axis=0)
    samples[::7, 0] = math.nan
    faults = {"link.loss": 0.2, "link.duplicate": 0.2, "link.reorder": 0.2}
    one, other = (replay(samples, scheme | faults, PAIR, transport=t) for t in ("memory", "zmq"))
    assert one.summary == other.summary and one.steps.equals(other.steps)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trigger.F": [[2.0]]}, 'not carry trigger.F; set link.format = "msgpack"'),
        ({"link.strategy": "local-predictor"}, "not carry the local predictor"),
        ({"link.format": "msgpack", "trigger.rule": "trend"}, 'set link.format = "compact"'),
        ({"link.format": "msgpack", "link.doze": True}, "link.doze needs the compact wire"),
        ({"link.max_delay": 60}, "so link.max_delay cannot apply"),
        ({"link.acknowledge": False}, "so link.acknowledge cannot apply"),
        ({"trigger.resolution": 1.0}, "choose one from 3e-08 to 0.5"),
        ({"trigger.resolution": [0.1, 0.1]}, "has 2 values and the model has 1"),
        ({"radio.max_payload": 9}, "room for 7 bytes"),
        ({"trigger.rule": "dbp", "trigger.edge": 11}, "lower trigger.edge"),
    ],
)
def test_what_it_cannot_carry_is_refused_with_a_remedy(overrides, words):
    with pytest.raises(hushnet.InputError, match=words):
        hushnet.run(WALK, overrides)


def taking_turns(levels, steps=40):
    samples = np.tile(np.array(levels, float), (steps, 1))
    samples[1::2, 0] = samples[::2, 1] = math.nan
    return samples


@pytest.mark.parametrize("kind", ["kalman", "auxiliary"])
@pytest.mark.parametrize("second", [500, 0.1], ids=["far from the prior", "in the prior's box"])
@pytest.mark.parametrize("scheme", ["precompute", "send-on-delta"])
def test_a_model_starts_from_channels_that_take_turns(scheme, second, kind):
    model = PAIR | {"Q": 0.001, "start": "first-sample"}
    run = replay(taking_turns([20, second]), SCHEMES[scheme] | {"filter.kind": kind}, model)
    means = run.steps[["mean_0", "mean_1"]].to_numpy()
    assert np.isnan(means[0]).all() and (abs(means[1:] - [20, second]) < 0.5).all()
    assert run.summary["events"] < 10
    assert run.smoothed()["mean_1"][1:].notna().all()


@pytest.mark.parametrize("kind", ["kalman", "bootstrap"])
def test_the_levels_gathered_before_the_start_outlast_a_checkpoint(kind):
    scenario = WALK | {"model": PAIR | {"start": "first-sample"}, "filter": {"kind": kind}}
    estimator = Experiment.load(scenario).estimator("attic")
    saved = estimator.update(estimator.prior(), Evidence.sent((20.0, math.nan))).to_bytes()
    started = estimator.update(estimator.restore(saved), Evidence.sent((math.nan, 500.0)))
    assert started.mean == pytest.approx((20, 500), abs=0.1)
    with pytest.raises(ValueError):
        estimator.restore(saved[:12])


@pytest.mark.parametrize("kind", ["kalman", "bootstrap"])
def test_a_box_starts_a_model_whose_first_value_was_lost(kind):
    estimator = Experiment.load(WALK, {"filter.kind": kind}).estimator("attic")
    belief = estimator.update(estimator.prior(), Evidence.silent((20.0,)))
    assert belief.mean[0] == pytest.approx(20, abs=0.05)
    assert belief.std[0] == pytest.approx(math.sqrt(0.01 + 0.5**2 / 3), rel=0.15)


def test_a_model_that_cannot_use_partial_samples_says_so():
    model = {"f": lambda x, k: x, "h": lambda x, k: x, "Q": [1.0, 1.0], "x0": [0, 0], "P0": 1.0}
    model["sample_y"] = lambda x, k, rng: x + rng.standard_normal(x.shape)
    model["log_likelihood"] = lambda y, x, k: -((y - x) ** 2).sum(axis=-1) / 2
    general = {"kind": "bootstrap", "likelihood": "monte-carlo"}
    scenario = {"filter": general, "link": WALK["link"], "trigger": {"resolution": 0.01}}
    run = hushnet.run(scenario, ON_DELTA, samples=taking_turns([0, 0]), model=model)
    assert run.summary["warnings"][0].startswith("40 samples lack a channel")
