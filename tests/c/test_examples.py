"""The host program on a pseudo-terminal, and the firmware under QEMU."""

import csv
import os
import pty
import select
import socket
import subprocess
import time

import pytest

from c.driver import SOURCES
from hushnet.service.bridges.serial_frames import Deframer, framed
from hushnet_protocol import messages as m
from hushnet_protocol.fixed_point import FixedGeometry, Scale
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_sensor.samples import Lines

pytestmark = pytest.mark.slow

GEOMETRY = FixedGeometry.with_scales((Scale(1, -1, 0), Scale(25, -2, 0)))
RULES = m.Rules(7, 0.001, False, m.Policy.NO_BOXES, 255, 8, 30_000, GEOMETRY, 60_000)
TEXT = "\ufeff0 0\n21.45 -0.125\r\n\nnan\r\r\n 1e30 ,\r\r,-2e200\r3\t4 | 5 6 7\nnan NaN\n.05, 7"


def observe(host, path, resume, goodbye_after=0.0, stops=False):
    """The samples by step as they are reported, the exit status and what was said on stderr."""
    ours, theirs = pty.openpty()
    command = [host, "--input", path, "--serial", os.ttyname(theirs)]
    codec, reader, samples, is_over = CompactCodec(), Deframer(), {}, False
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sensor:
        try:
            while not is_over and select.select([ours], [], [], 30)[0]:
                for message in map(codec.decode_uplink, reader.feed(os.read(ours, 999))):
                    if isinstance(message, m.Hello):
                        answer = m.Welcome(0, resume, resume, RULES, 2)
                        if stops:
                            sensor.terminate()
                    else:
                        samples |= dict.fromkeys(range(message.first, message.end))
                        samples |= {message.end - 1: message.value} if message.value else {}
                        is_over = message.cause in m.CLOSING
                        answer = (m.Goodbye if is_over else m.Ack)(message.end)
                    time.sleep(goodbye_after * is_over)
                    os.write(ours, framed(*codec.send(answer, 0.0)))
            return samples, sensor.wait(30), sensor.stderr.read()
        finally:
            sensor.kill()
            os.close(ours)
            os.close(theirs)


def test_the_host_program_reads_samples_as_the_python_sensor_does(host, tmp_path):
    (path := tmp_path / "samples.txt").write_bytes(TEXT.encode())
    lines = Lines(str(path))
    lines.seek(0, 2)
    values = [each.value and GEOMETRY.as_sent(each.value) for each in iter(lines.read, None)]
    samples, status, _ = observe(host, path, resume=1)
    assert (repr(samples), status) == (repr(dict(enumerate(values[1:], 1))), 0)
    assert len(samples) == 9


@pytest.mark.parametrize("line", ["a b", "1 2 3", "1,5 2,5", "inf 1", "0x10 1", "1" * 3000])
def test_the_host_program_confirms_the_steps_before_a_bad_line(host, tmp_path, line):
    (path := tmp_path / "samples.txt").write_text(f"1 2\n{line}\n3 4\n")
    samples, status, complaint = observe(host, path, resume=0)
    assert (samples, status) == ({0: (1.0, 2.0)}, 2)
    assert f"{path}, line 2 " in complaint


def test_the_stopped_host_program_awaits_an_answer_that_is_slower_than_its_grace(host, tmp_path):
    (path := tmp_path / "samples.txt").write_text("1 2\n3 4\n")
    assert observe(host, path, resume=0, goodbye_after=2.2, stops=True)[1:] == (0, "")


def test_the_firmware_reports_to_a_real_observer_through_the_serial_bridge(firmware, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        variables = os.environ | firmware | {"PORT": str(free.getsockname()[1])}
    subprocess.run([SOURCES / "examples/qemu/demo", tmp_path], env=variables, check=True)
    (folder,) = tmp_path.iterdir()
    samples = map(float, (folder / "samples.txt").read_text().split())
    rows = list(csv.DictReader((folder / "microbit/steps.csv").read_text().splitlines()))
    silent = 0
    for y, row in zip(samples, rows, strict=True):
        if row["sent"] == "1":
            assert float(row["y_0"]) == y
        elif row["low_0"]:  # a busy machine may make it lose a sample
            silent += 1
            assert float(row["low_0"]) - 1e-9 <= y <= float(row["high_0"]) + 1e-9
    assert silent > len(rows) / 2
