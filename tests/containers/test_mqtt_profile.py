"""`docker compose --profile mqtt up`, on stand-ins for the two images that need a registry."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from bridged import assert_stored

STAND_INS = Path(__file__).parents[2] / "broker" / "stand-ins.sh"
SENSORS, STEPS = ("attic", "cellar", "garden"), 15
READ_PASSWORDS = "import glob; print(*glob.glob('/mqtt/*/password'))"
SUBSCRIBE = """read -r password </mqtt/_reader/password
mosquitto_sub -u _reader -P "$password" -t 'hushnet/+/estimates' -C 1 -W 60"""


@pytest.mark.skipif(
    not shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin"),
    reason="the stand-in images need Debian's mosquitto and mosquitto-clients",
)
def test_c_sensors_reach_the_observer_through_the_broker(demo):
    subprocess.run(["bash", STAND_INS], check=True)
    demo.up(*SENSORS, steps=STEPS, pace=0)  # naming a service turns its profile on

    estimate = json.loads(demo.compose("exec", "-T", "broker", "sh", "-ec", SUBSCRIBE))
    assert estimate["sensor"] in SENSORS
    demo.docker("restart", "--time", "1", demo.containers("broker")[0]["Id"])
    readable = demo.compose("exec", "-T", "bridge", "python", "-c", READ_PASSWORDS)
    assert readable.split() == ["/mqtt/_bridge/password"]

    demo.wait_until(lambda: all(demo.summary(name)["complete"] for name in SENSORS))
    for name in SENSORS:
        container = demo.containers(name)[0]
        assert list(container["NetworkSettings"]["Networks"]) == [f"{demo.project}_devices"]
        assert demo.docker("wait", container["Id"]) == "0\n"
        samples = demo.samples(name, "/mqtt/samples.txt")
        assert_stored(demo.results / name, samples, rounding=2.5 / 128)
