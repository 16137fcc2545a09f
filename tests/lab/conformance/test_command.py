import json
import sys

import pytest
from typer.testing import CliRunner

from hushnet.cli import app
from hushnet.errors import InputError, RunError
from processes import HUSHNET


def conformance(*arguments):
    return CliRunner().invoke(app, ["conformance", *map(str, arguments)], catch_exceptions=False)


def listen(bench, *arguments):
    process = bench.start(*HUSHNET, "conformance", "--bind", bench.address, *arguments)
    process.says("Listening")
    return process


@pytest.mark.slow
@pytest.mark.smoke
def test_our_sensor_passes_every_case(bench):
    command = listen(bench, "--samples", "known.txt", "--json", "--sample-time", 0.001)
    bench.sensor("known.txt", name="attic")
    command.ends(0)
    result = json.loads(command.said.partition("\n")[2])
    assert (result["format"], result["sensor"], result["passed"]) == (1, "attic", True)
    assert [case["status"] for case in result["cases"]] == ["pass"] * 13


def test_a_failure_shows_what_was_expected_and_what_came(bench):
    script = (
        "import sys, zmq; s = zmq.Context().socket(zmq.DEALER); s.connect(sys.argv[1]);"
        "s.send(b'\\x1b[31m'); s.recv()"
    )
    bench.start(sys.executable, "-c", script, bench.address)
    result = conformance("--bind", bench.address)
    assert result.exit_code == 1
    assert "expected: a valid message" in result.stdout
    assert "came:     1b 5b 33 31 6d" in result.stdout
    assert "Failed: 1 fail, 2 skipped, 10 not run." in result.stdout


def test_a_compact_sensor_is_told_that_only_version_1_is_checked(bench):
    script = (
        "import sys, zmq; s = zmq.Context().socket(zmq.DEALER); s.connect(sys.argv[1]);"
        "s.send(bytes.fromhex('82deadbeef04018cc40110')); s.recv()"
    )
    bench.start(sys.executable, "-c", script, bench.address)
    assert "only version 1 is checked" in conformance("--bind", bench.address).stdout


def test_the_wait_for_a_sensor_is_bounded(bench):
    with pytest.raises(RunError, match=r"no sensor spoke .* raise --wait"):
        conformance("--bind", bench.address, "--wait", 0.01)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--bind", "tcp://0.0.0.0:*"], "--insecure"),
        (["--bind", "5555"], "write an address"),
        (["--wait", "nan"], "--wait"),
        (["--sample-time", "0"], "--sample-time"),
        (["--samples", "nowhere/samples.txt"], "No such file"),
        (["--samples", "mine.txt"], "holds something else"),
    ],
)
def test_bad_input_is_refused(bench, monkeypatch, arguments, complaint):
    monkeypatch.chdir(bench.folder)
    monkeypatch.setattr(
        "hushnet.testing.conformance.examination.ExamSocket", lambda _: pytest.fail("it listened")
    )
    mine = bench.folder / "mine.txt"
    mine.write_text("1.0\n")
    with pytest.raises(InputError, match=complaint):
        conformance(*arguments)
    assert mine.read_text() == "1.0\n"
