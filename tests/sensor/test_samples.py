import itertools
import os

import pytest

from hushnet_protocol.geometry import Geometry
from hushnet_protocol.simulation.channel import Reading
from hushnet_sensor.samples import Lines, SampleError, format_line


def read(tmp_path, data, channels=1, start=0):
    path = tmp_path / "samples.txt"
    path.write_bytes(data)
    lines = Lines(str(path))
    lines.seek(start, channels)
    return list(iter(lines.read, None))


@pytest.mark.parametrize(
    "data",
    [
        b"1.5\n\n-2e1\n",
        b"\xef\xbb\xbf1.5\r\n\r\n-20",
        b"1.5\r\r-20\r",
        b"1.5\r\r\n\r\r\n-20\r\r\n",
        b" +1.5 \nNaN\n-20.0\n",
    ],
)
def test_usual_spellings_read_alike(tmp_path, data):
    assert [each.value for each in read(tmp_path, data)] == [(1.5,), None, (-20.0,)]


def test_channels_and_truth_survive_a_round_trip(tmp_path):
    readings = [Reading((0.1, 1e-300), (3.0,)), Reading(None, (4.0,)), Reading((1.0, 2.0))]
    data = "".join(format_line(each) + "\n" for each in readings).encode()
    *whole, partial = read(tmp_path, data + b"1,2\n1,\n", 2)
    assert whole == [*readings, Reading((1.0, 2.0))]
    assert (format_line(partial), partial.usable(Geometry.of((1, 1)))) == ("1.0 nan", None)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 7])
@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\n", b"\r\r\n"])
def test_lines_are_the_same_wherever_a_read_ends(tmp_path, monkeypatch, end, size):
    real_read = os.read
    monkeypatch.setattr("os.read", lambda file, _: real_read(file, size))
    for lines in itertools.product([b"", b"1"], repeat=5):
        found = read(tmp_path, b"".join(line + end for line in lines))
        assert [each.value for each in found] == [(1.0,) if line else None for line in lines]


def test_a_file_resumes_at_the_observers_step(tmp_path):
    assert read(tmp_path, b"0\n1\n2\n", start=2) == [Reading((2.0,))]
    with pytest.raises(SampleError, match="already has 5 steps"):
        read(tmp_path, b"0\n1\n2\n", start=5)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (b"Temperature", "'Temperature'"),
        (b"1,5", "2 values"),
        (b"inf", "not a finite"),
        (b"1_0", "not a finite"),
        (b"9" * 200_000, "longer than"),
    ],
    ids=range(5),
)
def test_a_bad_line_is_named(tmp_path, line, complaint):
    with pytest.raises(SampleError, match=f"samples.txt, line 2 .*{complaint}"):
        read(tmp_path, b"1\n" + line + b"\n")
