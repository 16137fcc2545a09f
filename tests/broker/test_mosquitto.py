import itertools
import json
import shutil
import subprocess
import time

import pytest
import tomli_w

from bridged import (
    SCENARIO,
    Firmware,
    assert_stored,
    drive,
    drive_for_steps,
    hello,
    observing,
    stairs,
)
from c.driver import COMPILER, SOURCES
from examined import examine
from hushnet_protocol.formats.compact.codec import CompactCodec
from lorawan import NETWORKS
from processes import free_address, wait_for

HELLO = CompactCodec().encode(hello(token=99, name="cellar"))


def names_in(bench):
    return sorted(path.name for path in bench.out.glob("*/"))


def test_runs_survive_a_killed_broker_and_a_killed_bridge(bench, broker):
    broker.start()
    bridge = broker.bridge()
    devices = [
        broker.device(name, Firmware(stairs(45, 10 * n), name="someone-else"))
        for n, name in enumerate(["attic", "cellar"])
    ]
    with observing(bench.out, bench.address):
        drive_for_steps(devices, 10)
        broker.process.kill()
        broker.process.wait()
        broker.start()
        drive_for_steps(devices, 25)
        bridge.kill()
        bridge = broker.bridge()
        drive(devices)
    bridge.terminate()
    bridge.ends()
    assert names_in(bench) == ["attic", "cellar"]
    for device in devices:
        assert_stored(bench.out / device.user, device.firmware.samples)


def test_the_acl_keeps_a_device_to_its_own_topics(broker):
    broker.start()
    clients = {user: broker.client(user, "#") for user in ("attic", "cellar", "_reader", "_bridge")}
    topics = [
        f"hushnet/{n}/{end}" for n in ("attic", "cellar") for end in ("up", "down", "estimates")
    ]
    for (user, client), topic in itertools.product(clients.items(), topics):
        client.publish(topic, user)
    for user, topic in [("attic", topics[0]), *(("_bridge", topics[n]) for n in (1, 2, 4))]:
        clients[user].publish(topic, "last")

    def heard(user):
        messages = clients[user].messages
        wait_for(lambda: messages and messages[-1].payload == b"last", "the last message")
        return [(m.payload.decode(), m.topic) for m in list(messages)[:-1]]

    assert heard("_bridge") == [("attic", "hushnet/attic/up"), ("cellar", "hushnet/cellar/up")]
    assert heard("_reader") == [("_bridge", topics[2]), ("_bridge", topics[5])]
    for name in ("attic", "cellar"):
        assert heard(name) == [("_bridge", f"hushnet/{name}/down")]


def test_retained_redelivered_and_foreign_messages_do_no_harm(bench, broker):
    broker.start()
    broker.client("cellar", "hushnet/cellar/down").publish("hushnet/cellar/up", HELLO, retain=True)
    broker.bridge().says("retained")
    device, sent = broker.device("attic", Firmware(stairs(30))), []
    send = device.send
    device.send = lambda frame: (sent.append(frame), send(frame), send(frame))
    with observing(bench.out, bench.address):
        drive_for_steps([device], 10)
        device.firmware = Firmware(stairs(60), token=2)
        drive_for_steps([device], 40)
        for frame in [b"", b"online", bytes(100_000), b"\x88\xff", *sent]:
            send(frame)
        drive([device])
    assert names_in(bench) == ["attic"]
    assert_stored(bench.out / "attic", stairs(60))


@pytest.mark.skipif(not COMPILER, reason="needs a C compiler")
def test_the_c_sensor_passes_conformance_through_the_broker(bench, broker):
    subprocess.run(["make", "-s", "-C", SOURCES, f"BUILD={bench.folder}", "CFLAGS=-O0"], check=True)
    broker.start()
    broker.bridge().says("subscribed")
    command = (
        f"HUSHNET_MQTT_USERNAME=attic HUSHNET_MQTT_PASSWORD=citta {bench.folder}/hushnet-c-sensor "
        f"--mqtt 127.0.0.1:{broker.port} --name attic --frame 16 --input {{samples}}"
    )
    outcomes = examine(command, "precompute", "compact", bench.address)
    assert len(outcomes) > 25 and [each for each in outcomes if each.is_bad] == []
    # Whether a buffer fills, or a stopped sensor is heard in time, depends on the machine's load.
    assert {each.case for each in outcomes if each.status != "pass"} <= {"full buffer", "pause"}


def test_a_reader_that_was_away_gets_more_than_mosquittos_usual_thousand(broker):
    broker.start()
    broker.client("_reader", "hushnet/+/estimates", lasting=True).client.disconnect()
    bridge, lines = broker.client("_bridge", "hushnet/+/up"), [b"%d" % k for k in range(1200)]
    for line in lines:
        sent = bridge.client.publish("hushnet/attic/estimates", line, qos=1)
    sent.wait_for_publish(30)
    broker.stop()
    broker.start()
    reader = broker.client("_reader", "hushnet/+/estimates", lasting=True)
    wait_for(lambda: len(reader.messages) >= len(lines), "the estimates", 20)
    assert reader.receive() == lines


def test_a_wrong_password_is_explained(broker):
    broker.start()
    (bridge := broker.bridge(password="s3cret")).ends(2)
    assert "HUSHNET_MQTT_PASSWORD" in bridge.said and "s3cret" not in bridge.said


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_needs_a_trusted_certificate_for_the_brokers_name(bench, broker):
    key, broker.ca = bench.folder / "key.pem", bench.folder / "cert.pem"
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=b -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-keyout", key, "-out", broker.ca], check=True)
    broker.start(f"certfile {broker.ca}", f"keyfile {key}")
    broker.url = f"mqtts://localhost:{broker.port}"
    misnamed = broker.bridge("--ca", broker.ca)
    broker.url = f"mqtts://127.0.0.1:{broker.port}"
    untrusting = broker.bridge()
    (login := bench.folder / "login").write_text("_bridge\negdirb_\n")
    broker.bridge("--ca", broker.ca, "--login", login, password="unused")
    with observing(bench.out, bench.address):
        drive([broker.device("attic", Firmware(stairs(9)))])
    assert_stored(bench.out / "attic", stairs(9))
    for bridge, why in ((misnamed, "mismatch"), (untrusting, "self.signed")):
        bridge.ends(2)
        bridge.says(f"{why}.*--ca")


class EndDevice:
    """A Class A device and its network. Its window closes before any answer can be there."""

    def __init__(self, broker, network, firmware):
        self.network, self.firmware, self._counter = network, firmware, itertools.count()
        self._server, self._heard = broker.client("network", network.commands), []

    def send(self, frame):
        while self._server.messages:
            message = self._server.messages.popleft()
            self.network.command(message.topic, message.payload)
        self._heard += filter(None, [self.network.window(time.time())])
        uplink = self.network.uplink(frame, next(self._counter), time.time())
        other_port = self.network.uplink(HELLO, next(self._counter), time.time(), port=2)
        for topic, body in (uplink, uplink, other_port, (uplink[0], b"[" * 5000)):
            self._server.client.publish(topic, body)

    def receive(self):
        heard, self._heard = self._heard, []
        return heard


@pytest.mark.parametrize("dialect", NETWORKS)
def test_a_lorawan_device_completes_a_run_on_late_answers(bench, broker, dialect):
    (acl := bench.folder / "acl").write_text("pattern readwrite #\n")
    broker.start(acl=acl)
    broker.bridge("--dialect", dialect).says("subscribed")
    device = EndDevice(broker, NETWORKS[dialect](), Firmware(stairs(6)))
    with observing(bench.out, bench.address):
        drive([device])
    assert_stored(bench.out / device.network.name, stairs(6))


def test_no_final_estimate_is_lost_when_the_broker_the_bridge_and_the_observer_restart(
    bench, broker
):
    (scenario := bench.folder / "walk.toml").write_text(tomli_w.dumps(SCENARIO))
    port = free_address().rpartition(":")[2]

    def start_observer():
        return bench.observer({}, "--web", "--web-port", port, scenario=scenario)

    def finals(name):
        lines = [(m.topic, json.loads(m.payload)) for m in list(reader.messages)]
        assert all(topic == f"hushnet/{line['sensor']}/estimates" for topic, line in lines)
        steps = [line["step"] for _, line in lines if line["final"] and line["sensor"] == name]
        return list(dict.fromkeys(steps))  # QoS 1 may deliver one twice

    broker.start()
    reader = broker.client("_reader", "hushnet/+/estimates", lasting=True)
    options = "--estimates", f"http://localhost:{port}", "--places", "places.txt"
    bridge, observer = broker.bridge(*options), start_observer()
    bridge.says("following")
    attic = broker.device("attic", Firmware(stairs(60)))
    drive_for_steps([attic], 20)
    wait_for(lambda: finals("attic"), "a final estimate")

    broker.stop()
    (samples := bench.folder / "samples.txt").write_text("1\n" * 300)
    bench.sensor(samples, "--format", "compact", "--bare", name="direct").ends()
    observer.kill()
    observer.wait()
    start_observer()
    broker.start()
    drive([attic])
    wait_for(lambda: 59 in finals("attic") and 299 in finals("direct"), "the last estimates", 30)
    assert (finals("attic"), finals("direct")) == (list(range(60)), list(range(300)))

    bridge.kill()
    bench.sensor(samples, "--format", "compact", "--bare", name="meanwhile").ends()
    broker.bridge(*options)
    wait_for(lambda: 299 in finals("meanwhile"), "the estimates of the time between", 30)
    assert finals("meanwhile") == list(range(300))
