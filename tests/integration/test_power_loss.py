"""A sensor that loses power closes nothing. Here its packets vanish between network namespaces."""

import os
import subprocess
import time

import pytest

from processes import HUSHNET, SENSOR, wait_for

pytestmark = pytest.mark.slow

OBSERVER, OLD, NEW = "10.77.0.1", "10.77.0.2", "10.77.0.3"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True, timeout=10)


@pytest.fixture
def hosts():
    """Two namespaces on one cable, which reach nothing else."""
    near, far = (f"hushnet-{os.getpid()}-{side}" for side in ("observer", "sensor"))
    try:
        ip(f"netns add {near}")
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("network namespaces need root and iproute2")
    try:
        ip(f"netns add {far}")
        ip(f"-n {near} link add cable type veth peer name cable netns {far}")
        for host, address in ((near, OBSERVER), (far, OLD)):
            ip(f"-n {host} address add {address}/24 dev cable")
            ip(f"-n {host} link set cable up")
        yield near, far
    finally:
        for host in (near, far):
            subprocess.run(["ip", "netns", "delete", host], capture_output=True)


def test_a_sensor_that_lost_power_is_let_in_again_within_its_time_out(hosts, bench):
    (near, far), address = hosts, f"tcp://{OBSERVER}:5555"
    options = ["--bind", address, "--insecure", "--out", bench.out, "--no-report"]
    observer = bench.start("ip", "netns", "exec", near, *HUSHNET, "observer", "ungm", *options)
    observer.says("listening")
    sensor = ["ip", "netns", "exec", far, *SENSOR, "--connect", address, "--name=sensor", "--input"]
    first = bench.start(*sensor, "-", stdin=subprocess.PIPE)
    first.stdin.write(b"1\n")
    first.stdin.flush()
    wait_for(lambda: bench.summary()["steps"], "the first step")

    ip(f"-n {far} address delete {OLD}/24 dev cable")
    first.kill()
    ip(f"-n {near} neighbour replace {OLD} lladdr 02:00:00:00:00:01 dev cable nud permanent")
    ip(f"-n {far} address add {NEW}/24 dev cable")
    (bench.folder / "samples").write_text("1\n2\n3\n")
    started = time.monotonic()
    bench.start(*sensor, "samples").ends()
    assert time.monotonic() - started > 5, "the old connection was closed, so nothing was tested"
    assert (
        wait_for(lambda: bench.summary().get("complete") and bench.summary(), "the end")["steps"]
        == 3
    )
