"""A running bridge and a real observer, over ZeroMQ. The link is a pair of queues."""

import time
from collections import defaultdict, deque

import pytest
import zmq

from bridged import (
    Firmware,
    assert_stored,
    bridging,
    drive,
    drive_for_steps,
    experiment,
    hello,
    observing,
    stairs,
)
from hushnet.service.bridges.bridge import Bridge
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.storage.keys import make_keys
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import Ack, Welcome
from hushnet_sensor.connection import dealer
from hushnet_sensor.keys import load_keys
from processes import free_address, wait_for

encode = CompactCodec().encode


class Air(DeviceLink):
    def __init__(self):
        self.downlinks = defaultdict(deque)

    def start(self, deliver):
        self.deliver = deliver

    def send(self, route, payload, keep):
        self.downlinks[route].append(payload)

    def close(self):
        pass


class Node:
    def __init__(self, air, name, firmware):
        self.air, self.name, self.firmware = air, name, firmware

    def send(self, frame):
        self.air.deliver(Heard(self.name, frame, self.name))

    def receive(self):
        waiting = self.air.downlinks[self.name]
        return [waiting.popleft() for _ in range(len(waiting))]


@pytest.mark.slow
def test_one_key_serves_many_names_across_restarts(tmp_path):
    make_keys(keys := tmp_path / "keys", [])
    address, out, air, key = free_address(), tmp_path / "out", Air(), load_keys(keys, "sensor")
    nodes = [Node(air, f"n{n}", Firmware(stairs(18, n), name="n0")) for n in range(12)]
    with bridging(air, address, key):
        with observing(out, address, keys=keys):
            drive_for_steps(nodes, 6)
        with observing(out, address, keys=keys):
            drive(nodes)
    for node in nodes:
        assert_stored(out / node.name, node.firmware.samples)


def test_a_new_bridge_takes_over_at_once_from_a_connection_that_never_closed(tmp_path):
    """As after a power cut. The first report is answered, with no repeat and no new hello."""
    address, air, firmware = free_address(), Air(), Firmware([1.0])
    with (
        observing(tmp_path, address),
        bridging(air, address),
        zmq.Context() as context,
        dealer(context, address, b"name:attic", None) as dead,
    ):
        dead.reconnect_ivl, dead.rcvtimeo = -1, 60_000
        dead.connect(address)
        dead.send(*firmware.frames(0.0))
        firmware.hear(dead.recv(), 0.0)
        node = Node(air, "attic", firmware)
        node.send(*firmware.frames(0.0))
        assert wait_for(node.receive, "the answer") == [encode(Ack(1))]


def test_nothing_passes_that_waited_while_the_bridge_stood_still(monkeypatch):
    address, air, clock, slept = free_address(), Air(), time.monotonic, [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock() + slept[0])
    with zmq.Context() as context, context.socket(zmq.ROUTER) as observer:
        observer.linger = 0
        observer.bind(address)
        bridge, node = Bridge(air, address, None, 1), Node(air, "attic", None)
        tally = bridge.relay.tally
        try:
            node.send(encode(hello()))
            wait_for(lambda: bridge.step() or observer.poll(0), "the hello")
            assert observer.recv_multipart() == [b"name:attic", encode(hello())]
            welcome = encode(Welcome(0, 0, 0, experiment().link.rules(1, False, 8), 2))
            observer.send_multipart([b"name:attic", welcome])
            wait_for(lambda: bridge._dealers._sockets["attic"].poll(0), "the welcome")
            slept[0] = 60.0
            node.send(encode(hello()))
            bridge.step()
        finally:
            bridge.close()
    assert (tally["uplinks"], tally["downlinks"], tally["its lifetime is over"]) == (1, 0, 2)
