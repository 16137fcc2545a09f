"""hushnet-sensor: compare samples with boxes from an observer, and sleep the radio in between."""

import argparse
import math
import os
import re
import signal
import socket
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import zmq

from hushnet_protocol.formats.registry import DEFAULT_FORMAT, FORMATS
from hushnet_protocol.limits import (
    MAX_CHANNELS,
    MAX_FRAME,
    MAX_HORIZON,
    MAX_KEEP,
    MIN_FRAME,
    NAME_RULE,
    is_valid_name,
)
from hushnet_protocol.simulation.channel import Faults, Setup
from hushnet_protocol.simulation.ledger import Ledger
from hushnet_protocol.simulation.timing import FixedRate, Framing, Radio
from hushnet_sensor.connection import Keys, Socket
from hushnet_sensor.emulation.clocks import RealWire, VirtualWire
from hushnet_sensor.emulation.device import Device, most_abilities
from hushnet_sensor.keys import KeysError, load_keys
from hushnet_sensor.logs import warn
from hushnet_sensor.machine import RunChanged, SensorError
from hushnet_sensor.samples import Lines, SampleError
from hushnet_sensor.streams import guarded_streams, never_waiting

DISPLAY_EVERY = 0.1  # seconds
SHOW_LIFE_EVERY = 1.0
DECLARED = {  # what a compact sensor says of itself: the least, the most and the meaning
    "channels": (1, MAX_CHANNELS, "numbers in a sample (default: the observer's)"),
    "frame": (MIN_FRAME, MAX_FRAME, "bytes in a message (default: what the radio's frame holds)"),
    "boxes": (0, MAX_HORIZON - 1, "boxes that it can hold (default: any batch)"),
    "keep": (0, MAX_KEEP, "acknowledged reports that it can keep (default: the most)"),
}

# What a sensor without the simulation channel runs on: a perfect link, and the real clock.
BARE = Setup(False, 0, Radio(FixedRate(math.inf)), Faults(), 1024, 1.0, Ledger())


def main(arguments: Sequence[str] | None = None) -> None:
    with guarded_streams("hushnet-sensor"):
        sys.exit(_exit_status(_parser().parse_args(arguments)))


def _exit_status(options: argparse.Namespace) -> int:
    try:
        return _run(options)
    except (SampleError, KeysError) as error:
        return _fail(error, 2)
    except SensorError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return 130


def _run(options: argparse.Namespace) -> int:
    declared = {name: n for name in DECLARED if (n := getattr(options, name)) is not None}
    if declared and FORMATS[options.format].version == 1:
        return _fail(f"--{min(declared)} needs --format compact", 2)
    keys = load_keys(options.keys, options.name) if options.keys else None
    if options.input == "-" and sys.stdin is None:
        raise SampleError("standard input is closed; pipe samples into it, or give --input a file")
    source = Lines(options.input)
    while True:
        try:
            return _run_once(options, declared, keys, source)
        except RunChanged:
            if FORMATS[options.format].version == 1 or source.is_exhausted:
                raise
            warn("the observer's settings have changed, so a new run begins with the next sample")


def _run_once(
    options: argparse.Namespace, declared: dict[str, Any], keys: Keys | None, source: Lines
) -> int:
    try:
        connection = Socket(options.connect, keys, options.timeout)
    except zmq.ZMQError:
        return _fail(f"{options.connect!r} is not an address like tcp://127.0.0.1:5555", 2)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: connection.stop())
    try:
        world = None if options.bare else connection.attach(options.name)
        setup = world or BARE
        source.patience = DISPLAY_EVERY if setup.virtual else 0.0
        wire = (
            VirtualWire(connection)
            if setup.virtual
            else RealWire(connection, setup.ledger.duration, simulated=world is not None)
        )
        token = int.from_bytes(os.urandom(4)) | 1 << 31  # the top bit fixes its size on the wire
        framing, codec = Framing(keys is not None), FORMATS[options.format]()
        most = most_abilities(type(codec), setup.radio, framing)
        abilities = most and most._replace(**declared)
        device = Device(options.name, token, setup, source, wire, framing, codec, abilities)
        connection.is_answer_due = lambda: not (setup.virtual or device.sensor.failures)
        with never_waiting():
            _drive(device, connection, options.pace if setup.virtual else 0.0)
    finally:
        connection.close()
    return 0


def _drive(device: Device, connection: Socket, pace: float) -> None:
    """Run the device to its end. After a signal or a bad line, confirm the steps so far first."""
    bad_input: SampleError | None = None
    paused = False
    started = displayed = time.monotonic()
    earlier_samples = device.radio.ledger.samples
    while not device.sensor.done:
        now = time.monotonic()
        if not paused and (bad_input or connection.stopping):
            paused = True
            device.pause()
        if paused:
            connection.check_patience()
        if now - displayed > (DISPLAY_EVERY if device.has_news else SHOW_LIFE_EVERY):
            displayed = now
            device.display()
        ahead = started + pace * (device.radio.ledger.samples - earlier_samples) - now
        if ahead > 0 and not paused and not device.sensor.listening:
            time.sleep(min(ahead, DISPLAY_EVERY))
            continue
        try:
            device.step()
        except SampleError as error:
            bad_input = error
        except RunChanged as error:
            if paused:  # it was about to stop, and so begins no new run
                raise bad_input or SensorError(error) from None
            raise
    device.display(final=True)
    if bad_input:
        raise bad_input


def _fail(problem: object, status: int) -> int:
    text = "".join(c if c.isprintable() else "?" for c in str(problem))
    print(f"hushnet-sensor: {text}", file=sys.stderr)
    return status


def _name(text: str) -> str:
    if not is_valid_name(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not {NAME_RULE}")
    return text


def _host_name() -> str:
    return re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()).lstrip("._-")[:64] or "sensor"


def _seconds(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds, 0 or more")


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return int(text)

    return read


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hushnet-sensor", description=__doc__)
    add = parser.add_argument
    add("--connect", required=True, metavar="ADDRESS", help="such as tcp://127.0.0.1:5555")
    add("--input", required=True, metavar="FILE", help="one sample a line; - reads a pipe")
    add("--name", type=_name, default=_host_name(), help="default: the host's name")
    add("--keys", type=Path, metavar="DIR", help="CURVE keys, as made by `hushnet keys`")
    add(
        "--timeout",
        type=_seconds,
        default=30.0,
        metavar="SECONDS",
        help="give up after this long without an answer; inf never does (default: 30)",
    )
    add(
        "--pace",
        type=_seconds,
        default=0.0,
        metavar="SECONDS",
        help="slow the virtual clock to one sample every SECONDS, to watch it",
    )
    add("--format", choices=FORMATS, default=DEFAULT_FORMAT, help="default: %(default)s")
    add("--bare", action="store_true", help="act as a real device: no simulation channel")
    limits = parser.add_argument_group("limits to declare, with --format compact")
    for name, (least, most, meaning) in DECLARED.items():
        limits.add_argument(f"--{name}", type=_whole_number(least, most), metavar="N", help=meaning)
    return parser
