"""One observer process with several sensors, keys, and peers that misbehave."""

import json
import select
import socket
import subprocess
import threading

import msgpack
import pytest
import zmq

import hushnet
from hushnet.scenario.files import load_scenario
from hushnet.storage.keys import make_keys
from processes import HUSHNET, free_address, wait_for

pytestmark = pytest.mark.slow


SMALL = {"filter.particles": 50}


@pytest.fixture
def samples(bench):
    path = bench.folder / "samples.txt"
    path.write_text("".join(f"{(7 * k) % 11}\n" for k in range(60)))
    return path


@pytest.fixture
def dealer(bench):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 30_000
        dealer.connect(bench.address)
        yield dealer


def test_sensors_get_their_own_results_beside_a_silent_and_a_flooding_one(bench, samples, dealer):
    observer = bench.observer(SMALL, "--sensors=3")
    bench.sensor("-", stdin=subprocess.PIPE, name="silent")
    for frames in ([b"\xc1"], [b""], [b"\x91\x01", b"junk"], [b"a", b"b", b"c"]):
        dealer.send_multipart(frames)
        assert msgpack.unpackb(dealer.recv())[:2] == [22, 0]
    sensors = [bench.sensor(samples, name=name) for name in "abc"]
    for _ in range(20_000):
        if dealer.poll(0, zmq.POLLOUT):
            dealer.send(b"\xc1")
    for sensor in sensors:
        sensor.ends()
    observer.ends()
    assert [bench.summary(name)["steps"] for name in "abc"] == [60, 60, 60]
    assert 4 <= observer.said.count("refused a message") < 40
    assert observer.said.count("send everything") == 3


def test_a_name_is_refused_while_its_owner_lives_and_a_finished_run_is_kept(bench, samples):
    observer = bench.observer(SMALL)
    owner = bench.sensor("-", stdin=subprocess.PIPE)
    observer.says("sensor joined")
    twin = bench.sensor(samples)
    twin.ends(1)
    assert "already called 'sensor'" in twin.said
    owner.stdin.write(b"1\n2\n")
    owner.stdin.close()
    owner.ends()
    bench.sensor(samples).ends()
    assert hushnet.load(bench.out / "sensor").summary["steps"] == 60
    assert hushnet.load(bench.out / "sensor/earlier/1").summary["steps"] == 2


@pytest.mark.smoke
def test_only_listed_keys_get_in_and_each_under_its_own_name(bench, samples):
    keys, foreign = bench.folder / "keys", bench.folder / "foreign"
    make_keys(keys, ["attic", "cellar"])
    make_keys(foreign, ["attic"])
    (foreign / "observer.key").write_bytes((keys / "observer.key").read_bytes())
    (keys / "porch.key_secret").write_bytes((keys / "cellar.key_secret").read_bytes())
    assert (keys / "attic.key_secret").stat().st_mode & 0o077 == 0
    observer = bench.observer(SMALL, "--keys", keys)
    keyless = bench.sensor(samples, "--timeout=2", name="attic")
    unlisted = bench.sensor(samples, "--timeout=2", "--keys", foreign, name="attic")
    renamed = bench.sensor(samples, "--keys", keys, name="porch")
    for refused in (keyless, unlisted, renamed):
        refused.ends(1)
    assert "this key is for the name 'cellar'" in renamed.said
    observer.says("refused a key")
    assert [path.name for path in bench.out.iterdir()] == [".lock"]
    bench.sensor(samples, "--keys", keys, name="attic").ends()
    assert bench.summary("attic")["complete"]


def test_an_open_address_needs_keys_or_consent(bench):
    observer = bench.start(*HUSHNET, "observer", "ungm", "--bind", "tcp://0.0.0.0:5555")
    observer.ends(2)
    assert "--keys" in observer.said and "--insecure" in observer.said


class CountingRelay(threading.Thread):
    """Passes one TCP connection on, and counts its bytes each way."""

    def __init__(self, target):
        super().__init__(daemon=True)
        self.address = free_address()
        self.counts = [0, 0]
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", int(self.address.rpartition(":")[2])))
        self._listener.settimeout(60)

    def run(self):
        near, far = self._listener.accept()[0], socket.create_connection(self._target)
        with self._listener, near, far:
            while ready := select.select([near, far], [], [], 60)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                self.counts[ready[0] is far] += len(data)
                (far if ready[0] is near else near).sendall(data)


@pytest.mark.parametrize("curve", [False, True])
def test_the_ledgers_bytes_are_the_bytes_on_the_tcp_connection(bench, samples, curve):
    """A bare sensor's real traffic against the simulated ledger, with long and short messages."""
    settings = {**SMALL, "link.bound_time": 0, "link.latency": 0}
    settings |= {"horizon.rule": "fixed", "horizon.steps": 140, "radio.profile": "lorawan"}
    settings |= {"radio.max_payload": 1000}  # this radio takes each batch as one message
    keys = ["--keys", bench.folder / "keys"] * curve
    make_keys(bench.folder / "keys", [])
    bench.observer({**settings, "sample_time": 0.01}, *keys)
    relay = CountingRelay(bench.address)
    relay.start()
    bench.address = relay.address
    bench.sensor(samples, "--bare", *keys).ends()
    relay.join(30)
    bare = wait_for(lambda: bench.summary().get("complete") and bench.summary(), "the summary")
    assert bare["energy_j"] is None
    stored = load_scenario(bench.out / "sensor")
    assert (stored.steps, stored.clock) == (60, "real")
    assert hushnet.load(bench.out / "sensor").steps.eval("y_0.notna() == (sent == 1)").all()

    source = {"source.file": samples, "source.header_line": 0}
    ledger = hushnet.run(
        "ungm", {**settings, **source, "sample_time": 60, "link.curve": curve}
    ).summary
    for count, way in zip(relay.counts, ("uplink", "downlink"), strict=True):
        assert bare[f"{way}_bytes"] == ledger[f"{way}_bytes"]
        assert count == ledger[way]["payload_bytes"] + ledger[way]["framing_bytes"]


def test_a_name_that_runs_twice_counts_once_and_each_run_gets_its_own_report(bench, samples):
    observer = bench.observer(SMALL, "--report", "--sensors=2")
    bench.sensor(samples, name="attic").ends()
    samples.write_text("1\n2\n3\n")
    bench.sensor(samples, name="attic").ends()
    wait_for(lambda: observer.said.count("send everything") == 2, "both tables")
    assert observer.poll() is None
    for folder, steps in (("attic/earlier/1", 60), ("attic", 3)):
        assert json.loads((bench.out / folder / "baseline.json").read_text())["steps"] == steps
        assert (bench.out / folder / "report.html").exists()
