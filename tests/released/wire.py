"""Playing either end of a recorded exchange of wire version 1, with ZeroMQ and msgpack alone.

An exchange is a list of turns. A turn is one uplink and the downlinks that followed it.
"""

import json
import signal
import sys
from contextlib import contextmanager
from typing import NamedTuple

import msgpack
import zmq

from processes import PATIENCE, as_settings
from released.stored_files import STORED, read_json

HELLO, ASK, WELCOME, BOUNDS, GOODBYE = 0, 6, 16, 18, 21
TOKEN = 3  # in a hello
RUN, SAMPLE_TIME = 5, 6  # in a welcome
RECORDED_TOKEN = 0xDEADBEEF  # stands for the sensor's random one

# Starting Python and importing take most of an observer's time, so one process serves them all.
COMMANDS_IN_TURN = """
import json, runpy, sys
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:] = arguments
    try:
        runpy.run_module("hushnet", run_name="__main__")
    except SystemExit as ending:
        if ending.code:
            raise
"""


class Turn(NamedTuple):
    uplink: bytes
    downlinks: list


def read_turns(recorded):
    return [Turn(bytes.fromhex(up), list(map(bytes.fromhex, downs))) for up, *downs in recorded]


def read_exchange(name):
    exchange = read_json(STORED / "wire" / f"{name}.json")
    return exchange | {"turns": read_turns(exchange["turns"])}


def kind(message):
    return msgpack.unpackb(message)[0]


def with_field(message, of_kind, index, value):
    """Only that field's bytes are replaced, so that every other keeps the width it was sent in."""
    fields = msgpack.unpackb(message)
    if fields[0] != of_kind:
        return message
    start = len(msgpack.packb(fields[:index]))
    old = msgpack.packb(fields[index])
    assert message[start:].startswith(old), f"field {index} of {fields} has another width"
    return message[:start] + msgpack.packb(value) + message[start + len(old) :]


def hastened(downlink):
    """Shorten a welcome's sample period, so that the sensor need not wait for its samples.

    The observer's period is long, because it splits a batch that takes over a period to compute.
    """
    return with_field(downlink, WELCOME, SAMPLE_TIME, 0.001)


@contextmanager
def open_socket(socket_type, address):
    with zmq.Context() as context, context.socket(socket_type) as socket:
        socket.linger, socket.rcvtimeo, socket.reconnect_ivl = 0, 1000 * PATIENCE // 4, 10
        (socket.bind if socket_type == zmq.ROUTER else socket.connect)(address)
        yield socket


def next_downlink(socket):
    while not (message := socket.recv()):  # an empty frame only probes the connection
        pass
    return message


def play_sensor(address, turns, *, pushed=False):
    """Send the recorded uplinks to an observer, and expect the recorded downlinks.

    Where boxes are `pushed` by the clock, more of a batch may come before the report that ends it.
    """
    with open_socket(zmq.DEALER, address) as socket:
        for number, (uplink, downlinks) in enumerate(turns):
            socket.send(uplink)
            for expected in downlinks:
                message = next_downlink(socket)
                while pushed and _is_of_ended_batch(message, uplink):
                    message = next_downlink(socket)
                _assert_same(message, expected, number)


def play_observer(socket, turns, *, pushed=False):
    """Expect the recorded uplinks from a sensor, and send the recorded downlinks.

    On a busy machine the sensor may repeat itself, or ask for `pushed` boxes that are on their way.
    """
    previous = None
    for number, (expected, downlinks) in enumerate(turns):
        sender, message = socket.recv_multipart()
        while message == previous or (pushed and kind(message) == ASK):
            sender, message = socket.recv_multipart()
        previous = message
        _assert_same(with_field(message, HELLO, TOKEN, RECORDED_TOKEN), expected, number)
        for downlink in downlinks:
            socket.send_multipart([sender, hastened(downlink)])


def observers_in_turn(bench, scenarios):
    """Give the name and address of an observer for each name's scenario and settings.

    Each has a folder of that name, and is stopped when the next one is asked for.
    """
    bind = "--bind=tcp://127.0.0.1:*"
    commands = [
        ["observer", scenario, *as_settings(settings), bind, f"--out={name}", "--no-report"]
        for name, (scenario, settings) in scenarios.items()
    ]
    process = bench.start(sys.executable, "-c", COMMANDS_IN_TURN, json.dumps(commands))
    for name in scenarios:
        yield name, process.says(rf"listening address=(\S+) out={name}\s")[1]
        process.send_signal(signal.SIGINT)
    process.ends()


def fingerprints(bench, cases):
    """The `run` in the welcome of an observer of each case."""
    found = {}
    scenarios = {name: (case.scenario, case.overrides) for name, case in cases.items()}
    for name, address in observers_in_turn(bench, scenarios):
        with open_socket(zmq.DEALER, address) as socket:
            socket.send(msgpack.packb([HELLO, 1, "sensor", RECORDED_TOKEN, 0]))
            found[name] = msgpack.unpackb(next_downlink(socket))[RUN]
    return found


def _is_of_ended_batch(message, report):
    fields = msgpack.unpackb(message)
    return fields[0] == BOUNDS and fields[1] == msgpack.unpackb(report)[1]


def _assert_same(message, expected, number):
    was, now = msgpack.unpackb(expected), msgpack.unpackb(message)
    assert message == expected, (
        f"turn {number} had {was} ({expected.hex()}), and has {now} ({message.hex()})"
    )
