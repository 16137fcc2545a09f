"""Two real processes against the in-memory network."""

from pathlib import Path

import pandas as pd
import pytest

import hushnet

pytestmark = pytest.mark.slow


TELOSB = Path(__file__).parents[3] / "shared/traces/telosb_singlehop_indoor_moteid1_data.txt"
FAULTY = {
    "link.loss": 0.2,
    "link.burst": 3,
    "link.jitter": 0.05,
    "link.duplicate": 0.1,
    "link.reorder": 0.1,
    "link.outages": [[50, 40]],
    "sensor.buffer": 16,
}
CASES = {
    "benchmark": {},
    "streamed": {"link.bound_time": 0.25, "trigger.delta": 7.5},
    "periodic": {"link.strategy": "periodic-downlink"},
    "predictor": {"link.strategy": "local-predictor"},
    "faulty": FAULTY,
    "lorawan with curve": {"radio.profile": "lorawan", "sample_time": 600, "link.curve": True},
}


@pytest.mark.parametrize("case", CASES)
def test_both_transports_store_identical_steps_and_ledgers(tmp_path, case):
    overrides = {"steps": 300, "filter.particles": 50, **CASES[case]}
    memory = hushnet.run("ungm", overrides, out=tmp_path / "memory")
    hushnet.run("ungm", overrides, out=tmp_path / "zmq", transport="zmq")
    for name in ("steps.csv", "summary.json", "scenario.toml"):
        assert (tmp_path / "zmq" / name).read_text() == (tmp_path / "memory" / name).read_text()
    assert memory.summary["steps"] == 300
    if case == "streamed":
        assert memory.summary["downlink"]["messages"] > 2 * memory.summary["uplink"]["messages"]
    if case == "faulty":
        assert memory.summary["retries"] and memory.summary["samples_lost"]


@pytest.mark.parametrize("transport", ["memory", "zmq"])
@pytest.mark.parametrize("strategy", ["precompute", "periodic-downlink"])
def test_the_real_clock_paces_samples_and_gives_the_same_estimates(transport, strategy):
    overrides = {
        "steps": 40,
        "sample_time": 0.02,
        "filter.particles": 50,
        "link.strategy": strategy,
    }
    overrides |= {"horizon.rule": "fixed", "horizon.steps": 6}
    real = hushnet.run("ungm", {**overrides, "clock": "real"}, transport=transport)
    assert real.steps.pop("time").is_monotonic_increasing
    pd.testing.assert_frame_equal(real.steps, hushnet.run("ungm", overrides).steps)
    assert real.summary["duration_s"] >= 40 * 0.02


@pytest.mark.skipif(not TELOSB.exists(), reason="the real logs are not beside this checkout")
def test_a_real_log_replays_over_zeromq_with_every_unsent_sample_in_its_box():
    scenario = {
        "sample_time": 5,
        "model": {"name": "local-level", "q": 1e-4, "r": 1e-4},
        "source": {"file": TELOSB, "column": "Temperature"},
        "trigger": {"delta": 0.1},
        "filter": {"particles": 100},
    }
    result = hushnet.run(scenario, transport="zmq")
    steps = result.steps
    logged = [float(line.split()[3]) for line in TELOSB.read_text().splitlines()[1:]]
    assert steps["y_0"].tolist() == logged
    unsent = steps[steps["sent"] == 0]
    assert len(unsent) > 0.9 * len(steps)
    assert ((unsent["low_0"] <= unsent["y_0"]) & (unsent["y_0"] <= unsent["high_0"])).all()
    assert (steps["mean_0"] - steps["y_0"]).abs().quantile(0.99) < 0.11
