import os
import random
import socket
import tty
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridged import Firmware, assert_stored, bridging, drive, drive_for_steps, observing, stairs
from hushnet.errors import InputError
from hushnet.service.bridges.serial_frames import Deframer, framed
from hushnet.service.bridges.serial_link import SerialLink, name_of_port
from processes import HUSHNET, Bench, free_address


def crc(data):
    register = 0xFFFF
    for byte in data:
        register ^= byte << 8
        for _ in range(8):
            register = (register << 1 ^ 0x1021 * (register >> 15)) & 0xFFFF
    return register.to_bytes(2)


def test_frames_have_the_documented_bytes():
    assert framed(b"123456789") == b"\0\x0c123456789\x29\xb1\0"  # the CRC's usual check value
    assert framed(b"\x11\0\0\x22") == b"\0\x02\x11\x01\x04\x22" + crc(b"\x11\0\0\x22") + b"\0"
    long = bytes(range(1, 256))
    assert framed(long) == b"\0\xff" + long[:254] + b"\x04\xff" + crc(long) + b"\0"


def test_a_full_last_block_is_read_with_or_without_a_further_code():
    message = bytes(range(1, 253))
    code = b"\xff" + message + crc(message)
    assert Deframer().feed(code + b"\0" + code + b"\1\0") == [message, message]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.binary(min_size=1, max_size=255), max_size=4), st.binary(), st.integers(1, 300))
def test_messages_survive_noise_between_them_and_any_cutting(messages, noise, size):
    stream, frames = b"".join(noise + framed(each) for each in messages), Deframer()
    found = [m for at in range(0, len(stream), size) for m in frames.feed(stream[at : at + size])]
    assert [each for each in found if each] == messages


def test_no_flipped_bit_between_the_zeros_gives_another_message():
    frame = framed(b"\x88\x80\0\x25\x58\0")
    for bit in range(8, 8 * len(frame) - 8):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert set(Deframer().feed(damaged)) == {None}


def test_a_line_with_no_zero_takes_no_memory():
    frames = Deframer()
    assert frames.feed(b"x" * 100_000) == []
    assert len(frames._unfinished) < 300
    assert frames.feed(framed(b"ab")) == [None, b"ab"]


@pytest.mark.parametrize(
    ("port", "name"),
    [
        ("/dev/ttyUSB0", "ttyUSB0"),
        ("/dev/serial/by-path/pci-0:1.0", "pci-0-1.0"),
        ("socket://127.0.0.1:4000?logging=debug", "127.0.0.1-4000"),
        ("/dev/" + "a" * 70 + "-if02", "a" * 59 + "-if02"),
    ],
)
def test_the_port_names_the_device(port, name):
    assert name_of_port(port) == name


@pytest.mark.parametrize(
    ("port", "name", "said"),
    [("nonsense://x", None, "not a port"), ("loop://", "../x", "--name"), ("..", None, "--name")],
)
def test_a_bad_port_or_name_is_refused(port, name, said):
    with pytest.raises(InputError, match=said):
        SerialLink(port, 9600, name)


class Board:
    """A device on a pseudo-terminal, which appears at `path` while it is plugged in."""

    def __init__(self, path, firmware, noise=0.0):
        self.path, self.firmware = path, firmware
        self._noise, self._dice, self._frames = noise, random.Random(1), Deframer()
        self.plug_in()

    def plug_in(self):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path.symlink_to(os.ttyname(self._far))

    def unplug(self):
        self.path.unlink()
        os.close(self._near)
        os.close(self._far)

    def send(self, message):
        frame = bytearray(framed(message))
        if self._dice.random() < self._noise:
            frame[self._dice.randrange(len(frame))] ^= 0x10
        os.write(self._near, self._dice.randbytes(40 if self._noise else 0) + frame)

    def receive(self):
        with suppress(BlockingIOError):
            return filter(None, self._frames.feed(os.read(self._near, 4096)))
        return []


@pytest.mark.slow
def test_a_run_survives_noise_replugging_and_restarts_of_every_part(tmp_path):
    address, samples, out = free_address(), stairs(75), tmp_path / "out"
    board = Board(tmp_path / "ttyACM0", Firmware(samples, name="impostor"), noise=0.05)

    def bridge():
        return bridging(SerialLink(str(board.path), 115_200), address)

    with bridge(), observing(out, address):
        drive_for_steps([board], 10)
        board.unplug()
        board.plug_in()
        drive_for_steps([board], 20)
    with bridge():
        with observing(out, address):
            drive_for_steps([board], 35)
        with observing(out, address):
            drive_for_steps([board], 50)
            board.firmware = Firmware(samples, token=2)
            drive([board])
    board.unplug()
    assert [path.name for path in out.glob("*/")] == ["ttyACM0"]
    assert_stored(out / "ttyACM0", samples)


class Emulator:
    """A device whose UART is a TCP server, as under qemu."""

    def __init__(self, server, firmware):
        self.firmware, self._frames = firmware, Deframer()
        self.line, _ = server.accept()
        self.line.setblocking(False)

    def send(self, message):
        self.line.sendall(framed(message))

    def receive(self):
        with suppress(BlockingIOError):
            return self._frames.feed(self.line.recv(4096))
        return []


@pytest.mark.slow
def test_the_command_relays_a_url_and_stops_on_a_signal(tmp_path):
    bench, samples = Bench(tmp_path), stairs(12)
    with socket.create_server(("127.0.0.1", 0)) as server, observing(bench.out, bench.address):
        server.settimeout(60)
        port = f"socket://127.0.0.1:{server.getsockname()[1]}"
        try:
            options = ["--connect", bench.address, "--name", "attic"]
            bridge = bench.start(*HUSHNET, "bridge", "serial", port, *options)
            drive([emulator := Emulator(server, Firmware(samples))])
            bridge.terminate()
            bridge.ends()
            emulator.line.close()
        finally:
            bench.close()
    assert "event=stopped" in bridge.said and "dropped=0" in bridge.said
    assert_stored(bench.out / "attic", samples)
