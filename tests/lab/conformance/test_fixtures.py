import re
import sys
from contextlib import closing

import pytest
import zmq

from hushnet.errors import InputError
from hushnet.testing.faulty_link import FaultyLink
from hushnet.testing.fixtures import start_observer, start_sensor  # noqa: F401
from hushnet.testing.steps import ConfirmedStep, ConfirmedSteps
from hushnet_protocol.geometry import Geometry
from processes import PATIENCE


@pytest.mark.slow
def test_the_documented_test_passes_as_printed(bench, request, monkeypatch):
    page = (request.config.rootpath / "docs" / "testing.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(code.splitlines()) <= 20
    (bench.folder / "test_sensor.py").write_text(code)
    monkeypatch.setenv("PATH", f"{sys.prefix}/bin", prepend=":")
    run = bench.start(sys.executable, "-m", "pytest")
    run.ends(0)
    assert "2 passed" in run.said


@pytest.mark.slow
def test_a_run_goes_on_across_a_restart(start_observer, start_sensor):  # noqa: F811
    samples = [k % 9 / 3 for k in range(120)]
    observer = start_observer("random-walk", {"sample_time": 0.005})
    with pytest.raises(AssertionError, match="no sensor has joined"):
        observer.wait_for_end(timeout=0)
    command = f"{sys.executable} -m hushnet_sensor --connect {{address}} --input {{samples}}"
    start_sensor(command, observer.address, samples)
    observer.wait_for_steps(10).assert_matches(samples[:10])
    observer.restart()
    steps = observer.wait_for_end(timeout=PATIENCE)
    steps.assert_matches(samples)
    steps.assert_none_lost()


def through_link(seed):
    """Which of 60 numbered messages arrive, and how often."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as far:
        far.rcvtimeo = 1000 * PATIENCE
        address = f"tcp://127.0.0.1:{far.bind_to_random_port('tcp://127.0.0.1')}"
        link = FaultyLink(address, seed, loss=0.3, duplicate=0.3)
        with closing(link), context.socket(zmq.DEALER) as near:
            near.linger, near.routing_id = 0, b"name:attic"
            near.connect(link.address)
            for number in range(100):
                near.send(bytes([number]))
            arrived = []
            while (frames := far.recv_multipart())[1][0] < 60:
                assert frames[0] == b"name:attic"
                arrived.append(frames[1][0])
            return arrived


def test_a_seed_gives_the_same_faults_again():
    arrived = through_link(1)
    assert arrived == through_link(1) != through_link(2)
    assert len(set(arrived)) < min(60, len(arrived))


@pytest.mark.parametrize("faults", [{"los": 0.1}, {"loss": 20}, {"loss": 1}, {"jitter": -1}])
def test_a_bad_fault_is_named(faults):
    with pytest.raises(InputError, match=f"`{next(iter(faults))}`"):
        FaultyLink("tcp://127.0.0.1:1", **faults)


STEPS = ConfirmedSteps(
    [
        ConfirmedStep(0, "forced", (1.0,), None, (1.0,)),
        ConfirmedStep(1, "silent", None, (1.0,), (1.0,)),
        ConfirmedStep(2, "missing", None, None, (1.0,)),
        ConfirmedStep(3, "lost", None, None, (1.0,)),
    ],
    Geometry.of((0.5,)),
)


@pytest.mark.parametrize(
    ("samples", "complaint"),
    [
        ([1.0, 1.5, None], "4 steps are confirmed, of 3"),
        ([1.01, 1.5, None, 9], r"step 0 is forced, but \[1.0\] came"),
        ([1.0, 1.51, None, 9], "step 1 is silent, but .* 1.02 Δ"),
        ([1.0, None, None, 9], "step 1 is silent, but its sample is missing"),
        ([1.0, 1.5, 7, 9], r"step 2 is missing, but its sample is \[7.0\]"),
    ],
)
def test_a_step_that_misstates_its_sample_is_found(samples, complaint):
    STEPS.assert_matches([1.0, 1.5, None, 9])
    with pytest.raises(AssertionError, match=complaint):
        STEPS.assert_matches(samples)


def test_losses_and_the_share_sent_are_checked():
    STEPS.assert_sent_at_most(0.25)
    with pytest.raises(AssertionError, match="1 of 4"):
        STEPS.assert_sent_at_most(0.2)
    with pytest.raises(AssertionError, match="step 3 is lost"):
        STEPS.assert_none_lost()


@pytest.mark.slow
def test_a_stopped_sensor_awaits_an_answer_that_is_not_yet_overdue(bench, start_observer):  # noqa: F811
    """With no grace at all, any link is as slow as LoRaWAN's windows are with the usual one."""
    observer = start_observer("random-walk", {"sample_time": 60, "link.latency": 0.2})
    (samples := bench.folder / "samples.txt").write_text("1\n2\n")
    hasty = "from hushnet_sensor import cli, connection; connection.GRACE = 0; cli.main()"
    options = "--connect", observer.address, "--input", samples
    sensor = bench.start(sys.executable, "-c", hasty, *options)
    observer.wait_for_steps(1)
    sensor.terminate()
    sensor.ends(0)
