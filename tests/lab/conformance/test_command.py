import json
import os
import signal
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from hushnet.cli import app
from hushnet.errors import InputError, RunError
from processes import HUSHNET, wait_for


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


def test_a_compact_sensor_is_told_of_the_format_option(bench):
    script = (
        "import sys, zmq; s = zmq.Context().socket(zmq.DEALER); s.connect(sys.argv[1]);"
        "s.send(bytes.fromhex('82deadbeef04018cc40110')); s.recv()"
    )
    bench.start(sys.executable, "-c", script, bench.address)
    assert "--format compact" in conformance("--bind", bench.address).stdout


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
        (["--junit", "mine.txt"], "holds something else"),
        (["--junit", "both", "--samples", "both"], "are both"),
        (["--format", "json"], "msgpack or compact"),
        (["--strategy", "trend"], "the msgpack format carries always, send-on-delta"),
        (["--strategy", "all"], "give --run"),
        (["--run", " "], "--run is empty"),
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


@pytest.mark.slow
def test_the_example_passes_every_sitting_or_is_said_to_be_skipped(tmp_path, minimal_sensor):
    command = f"{sys.executable} {minimal_sensor} {{address}} < '{{samples}}'"
    result = conformance("--run", command, "--junit", tmp_path / "junit.xml")
    assert result.exit_code == 0, result.output
    (suite,) = ElementTree.parse(tmp_path / "junit.xml").getroot()
    skipped = [case.get("name") for case in suite if case.find("skipped") is not None]
    assert skipped == ["pause", "full buffer", "angles", "several channels", "weights", "present"]
    assert [suite.get(key) for key in ("name", "tests", "failures")] == [
        "msgpack.precompute",
        "25",
        "0",
    ]


def test_a_sensor_that_declares_no_strategy_has_not_passed():
    script = (
        "import sys, zmq; s = zmq.Context().socket(zmq.DEALER); s.connect(sys.argv[1]);"
        "s.send(bytes.fromhex('82deadbeef04000cc40110')); s.recv()"
    )
    command = f'{sys.executable} -c "{script}" {{address}}'
    result = conformance("--run", command, "--format", "compact", "--strategy", "all", "--json")
    cases = json.loads(result.stdout)["cases"]
    assert len({case["strategy"] for case in cases}) == 7
    assert all(case["status"] == "skipped" and "not declare" in case["came"] for case in cases)
    assert result.exit_code == 1


def test_whatever_a_failed_sensor_printed_is_shown_and_is_valid_xml(tmp_path):
    command = r"printf 'no port <&]]> \033[2J\0\377\357\277\276' >&2; : {address}; exit 3"
    result = conformance("--run", command, "--strategy", "all", "--junit", tmp_path / "junit.xml")
    assert result.exit_code == 1
    assert "(exit status 3)" in result.stdout and "| no port <&]]>" in result.stdout
    assert "\x1b" not in result.stdout
    root = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert (len(root), root.get("failures")) == (5, "1")
    assert root.find(".//system-out").text == "no port <&]]> \ufffd[2J\ufffd\ufffd\ufffd"


def test_no_path_is_read_as_shell_code(tmp_path, monkeypatch):
    odd = tmp_path / "a b'$(touch ran)"
    odd.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(odd))
    command = """sh -c "wc -l < {samples}"; wc -l < '{samples}'; : {address}"""
    assert conformance("--run", command, "--samples", odd / "file").stdout.count("| 160") == 2
    with pytest.raises(InputError, match="could read as code"):
        conformance("--run", command, "--bind", "ipc://$(touch ran)")
    assert not (tmp_path / "ran").exists()
    assert len((odd / "file").read_text().splitlines()) == 160


# It ignores SIGTERM, and has a child. Each holds a FIFO open for as long as it lives.
STUBBORN = "trap '' TERM; exec 9>alive; sleep 300 & echo >started; : {address}; sleep 300"


@pytest.mark.parametrize("ending", ["time-out", signal.SIGINT, signal.SIGKILL])
def test_no_process_is_left_behind(bench, monkeypatch, ending):
    monkeypatch.chdir(bench.folder)
    os.mkfifo("alive")
    with open(os.open("alive", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as alive:
        if ending == "time-out":
            assert "nothing in 0.5 s" in conformance("--run", STUBBORN, "--wait", 0.5).stdout
        else:
            environment = {**os.environ, "TMPDIR": str(bench.folder)}
            command = bench.start(*HUSHNET, "conformance", "--run", STUBBORN, env=environment)
            wait_for((bench.folder / "started").exists, "the sensor")
            assert alive.read() is None
            command.send_signal(ending)
            command.ends(130 if ending == signal.SIGINT else -ending)
        wait_for(lambda: alive.read() == b"", "the end of the sensor's processes")
