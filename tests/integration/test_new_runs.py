"""Live sensors, while their observer comes back with other settings."""

import json
import re
import signal
import urllib.request

import pytest

import hushnet
from processes import wait_for

SETTINGS = {"sample_time": 0.05, "filter.kind": "kalman", "link.format": "compact"}
SETTINGS |= {"clock": "real", "trigger.rule": "send-on-delta"}
SENSORS = {
    "bare": ["--format", "compact", "--bare"],
    "simulated": ["--format", "compact"],
    "deaf-1": ["--format", "compact", "--bare"],
    "released": ["--bare"],
}


@pytest.mark.slow
def test_compact_sensors_follow_into_new_runs_and_a_msgpack_one_stops(bench):
    (bench.folder / "ramp").write_text("".join(f"{k / 4}\n" for k in range(20_000)))
    (bench.folder / "deaf.toml").write_text(
        '[model]\nname = "local-level"\n[link]\nacknowledge = false\nlisten_every = 2\n'
    )
    own = "--scenario-for", "deaf-*=deaf.toml"
    observer = bench.observer(SETTINGS | {"trigger.delta": 0.5}, *own, scenario="random-walk")
    sensors = {n: bench.sensor("ramp", *x, "--timeout=inf", name=n) for n, x in SENSORS.items()}
    wait_for(lambda: all(bench.summary(name)["steps"] for name in SENSORS), "the first rows")
    observer.send_signal(signal.SIGTERM)
    observer.ends()
    stored = {name: (bench.out / name / "steps.csv").read_bytes() for name in SENSORS}

    arguments = *own, "--new-runs", "--web", "--web-port=0"
    observer = bench.observer(SETTINGS | {"trigger.delta": 1.0}, *arguments, scenario="random-walk")
    url = re.search(r"http://\S+", observer.said)[0] + "/estimates?from=start&provisional=false"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as stream:
        sensors.pop("released").ends(1)
        for name in sensors:
            wait_for((bench.out / name / "earlier").exists, f"a new run of {name}")
            wait_for(lambda name=name: bench.summary(name)["steps"] > 10, "more rows")
        observer.send_signal(signal.SIGTERM)
        lines = [json.loads(line) for line in stream]
    observer.ends()

    assert (bench.out / "released/steps.csv").read_bytes() == stored["released"]
    for name, sensor in sensors.items():
        assert sensor.poll() is None and "a new run begins" in sensor.said
        assert (bench.out / name / "earlier/1/steps.csv").read_bytes() == stored[name]
        old, new = hushnet.load(bench.out / name / "earlier/1"), hushnet.load(bench.out / name)
        sent = new.steps["y_0"][new.steps["sent"] == 1]
        assert sent[0] > old.steps["y_0"].max() and set(sent.diff()[1:]) == {1.25}
        assert not new.summary["samples_lost"] and "contradictions" not in new.summary
        means = [line["mean"][0] for line in lines if line["sensor"] == name]
        assert means == [*old.steps["mean_0"], *new.steps["mean_0"]]


def test_a_scenario_needs_its_pattern(command):
    _, said = command("observer", "ungm", "--scenario-for", "cellar.toml", status=2)
    assert "--scenario-for" in said and "cellar-*=cellar.toml" in said
