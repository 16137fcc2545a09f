"""One standing observer, with sensors that speak either version of the wire."""

import subprocess
import time

import pytest
import zmq

import hushnet
from hushnet.scenario.files import load_scenario
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import (
    COMPACT_POLICIES,
    Abilities,
    Cause,
    Hello,
    Policy,
    Refusal,
    Report,
    Welcome,
)
from processes import wait_for

pytestmark = pytest.mark.slow

SMALL = {"filter.particles": 50}
ON_DELTA = SMALL | {"link.format": "compact", "trigger.rule": "send-on-delta"}
COMPACT = ("--format", "compact")


@pytest.fixture
def samples(bench):
    path = bench.folder / "samples.txt"
    path.write_text("".join(f"{(7 * k) % 11 + 0.01}\n" for k in range(60)))
    return path


def test_each_is_served_in_its_own_format_and_within_its_limits(bench, samples):
    observer = bench.observer(SMALL | {"sample_time": 0.02}, "--sensors=3")
    limits = ("--frame=11", "--boxes=3", "--keep=0", "--channels=1", "--bare")
    sensors = [
        bench.sensor(samples, name="old"),
        bench.sensor(samples, *COMPACT, name="new"),
        bench.sensor(samples, *COMPACT, *limits, name="a-small-one-with-a-long-name"),
    ]
    for process in (*sensors, observer):
        process.ends()
    old, new, small = (bench.summary(n) for n in ("old", "new", "a-small-one-with-a-long-name"))
    assert old["steps"] == new["steps"] == small["steps"] == 60
    assert new["uplink_bytes"] < old["uplink_bytes"] / 2
    assert small["bounds_sent"] <= 3 * small["events"]
    assert load_scenario(bench.out / "new/scenario.toml").link.format == "compact"
    assert len(hushnet.load(bench.out / "new").particles(59)[0]) == 50


def test_a_version_1_sensor_is_served_without_what_it_cannot_be_told(bench, samples):
    observer = bench.observer(ON_DELTA | {"link.max_delay": 20}, "--sensors=2")
    for process in (bench.sensor(samples, name="old"), bench.sensor(samples, *COMPACT), observer):
        process.ends()
    assert bench.summary("old")["delay_max_s"] < 1 < 18 < bench.summary()["delay_max_s"] <= 20


def test_a_hello_is_named_by_its_bridge_or_refused_with_no_folder(bench, samples):
    observer = bench.observer(ON_DELTA | {"trigger.rule": "trend"})
    old = bench.sensor(samples, name="old")
    able = Abilities(1, COMPACT_POLICIES, 255, 0, 0)

    def answer(routing_id, name, abilities):
        with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
            dealer.linger, dealer.rcvtimeo, dealer.routing_id = 0, 30_000, routing_id
            dealer.connect(bench.address)
            dealer.send((codec := CompactCodec()).encode(Hello(name, 1, 0, 2, abilities)))
            if isinstance(reply := codec.decode_downlink(dealer.recv()), Welcome):
                dealer.send(codec.encode(Report(Cause.END, 0, 0)))  # a hello alone stores nothing
                dealer.recv()
            return reply

    assert isinstance(answer(b"name:attic", "", able), Welcome)
    assert isinstance(answer(b"name:cellar", "forged", able), Welcome)
    for routing_id, name, abilities, words in [
        (b"a", "", able, "needs a routing id"),
        (b"name:../up", "", able, "the name must be"),
        (b"b", "wide", able._replace(channels=2), "the model has 1 channel"),
        (b"c", "plain", able._replace(policies=frozenset({Policy.LAST_SENT})), "this sensor lacks"),
    ]:
        refusal = answer(routing_id, name, abilities)
        assert isinstance(refusal, Refusal) and words in refusal.text
    observer.says("sensor=wide .*the model has 1 channel")
    old.ends(1)
    assert "--format compact" in old.said
    assert sorted(each.name for each in bench.out.glob("[a-z]*")) == ["attic", "cellar"]


def test_an_unanswered_sensor_does_not_give_up_and_rejoins_a_restarted_observer(bench):
    settings = ON_DELTA | {"link.acknowledge": False, "link.listen_every": 4, "sample_time": 0.05}
    observer = bench.observer(settings)
    sensor = bench.sensor("-", *COMPACT, "--bare", "--timeout=1.5", stdin=subprocess.PIPE)

    def feed(count):
        for k in range(count):
            sensor.stdin.write(b"%d\n" % (k % 2 * 9))
            sensor.stdin.flush()
            time.sleep(0.05)

    observer.says("sensor joined")
    feed(40)
    wait_for(lambda: bench.summary()["steps"] >= 40, "a checkpoint")
    observer.kill()
    observer = bench.observer(settings, "--sensors=1")
    feed(20)
    sensor.stdin.close()
    for process in (sensor, observer):
        process.ends()
    summary = bench.summary()
    assert summary["steps"] == 60 == summary["events"] + summary["samples_lost"]
    assert summary["samples_lost"] <= 4


def test_a_paused_run_goes_on_only_in_its_own_format(bench, samples):
    observer = bench.observer(ON_DELTA)
    first = bench.sensor(samples, *COMPACT, "--pace=0.05")
    wait_for(lambda: bench.summary()["steps"], "some steps")
    first.terminate()
    first.ends()
    other = bench.sensor(samples)
    other.ends(1)
    assert "unfinished run is in wire version 2" in other.said
    bench.sensor(samples, *COMPACT).ends()
    assert bench.summary()["complete"] and "Traceback" not in observer.said
