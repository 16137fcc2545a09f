import csv
import json
import stat
import urllib.request

SECRETS = "/keys/observer.key_secret", "/keys/sensor.key_secret", "/sensor/sensor.key_secret"
INSIDE = f"""
import importlib.metadata, json, os
print(json.dumps(dict(
    uid=os.getuid(),
    packages=[each.name.lower() for each in importlib.metadata.distributions()],
    secrets=[path for path in {SECRETS} if os.access(path, os.R_OK)],
)))
"""
BASE_IMAGE = {"pip", "setuptools", "wheel", "packaging"}


def assert_every_row_once(demo, run, steps):
    with (demo.results / run / "steps.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["k"]) for row in rows] == list(range(steps))
    assert [float(row["y_0"]) for row in rows] == demo.samples()
    summary = demo.summary(run)
    assert (summary["steps"], summary["samples_lost"]) == (steps, 0)


def get_page(demo):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{demo.port}/", timeout=10) as response:
        return response.read().decode()


def test_the_demo_is_confined_shows_its_results_and_runs_again(demo):
    demo.up(steps=100, pace=0.08)
    sensor, observer = (
        json.loads(demo.compose("exec", "-T", service, "python", "-c", INSIDE))
        for service in ("sensor", "observer")
    )
    assert sensor["uid"] != 0 and observer["uid"] != 0
    assert set(sensor["packages"]) - BASE_IMAGE == {"hushnet", "msgpack", "pyzmq", "structlog"}
    assert sensor["secrets"] == ["/sensor/sensor.key_secret"]
    assert observer["secrets"] == ["/keys/observer.key_secret"]
    assert [mount["Destination"] for mount in demo.containers("sensor")[0]["Mounts"]] == ["/sensor"]
    published = demo.containers("observer")[0]["HostConfig"]["PortBindings"]
    assert published == {"8000/tcp": [{"HostIp": "127.0.0.1", "HostPort": demo.port}]}
    limits = [demo.containers(name)[0]["HostConfig"]["Memory"] for name in ("observer", "sensor")]
    assert limits == [4 << 30, 128 << 20]
    services = json.loads(demo.compose("config", "--format", "json"))["services"]
    assert {each["pull_policy"] for each in services.values()} == {"never"}  # "build" rebuilds

    demo.wait_until(lambda: "battery" in demo.compose("logs", "observer").lower())
    assert_every_row_once(demo, "sensor-1", 100)
    assert (demo.results / "sensor-1" / "report.html").is_file()
    assert demo.containers("sensor")[0]["State"]["ExitCode"] == 0
    assert "hushnet" in get_page(demo)
    compiled_late = demo.docker("diff", demo.containers("observer")[0]["Id"])
    assert ".nbc" not in compiled_late

    first = (demo.results / "sensor-1" / "steps.csv").read_bytes()
    key = demo.compose("exec", "-T", "observer", "cat", "/keys/observer.key")
    demo.up(steps=100, pace=0.08)
    demo.wait_until(lambda: demo.summary("sensor-1/earlier/1")["complete"])
    demo.wait_until(lambda: demo.summary("sensor-1")["complete"])
    assert_every_row_once(demo, "sensor-1", 100)
    assert (demo.results / "sensor-1/earlier/1/steps.csv").read_bytes() == first
    assert demo.compose("exec", "-T", "observer", "cat", "/keys/observer.key") == key

    demo.compose("stop")
    for path in [demo.results.parent, *demo.results.parent.rglob("*")]:
        needed = stat.S_IRWXO if path.is_dir() else stat.S_IROTH
        assert path.stat().st_mode & needed == needed, f"not every user can read and remove {path}"


def test_containers_that_are_cut_off_recover(demo):
    demo.up(steps=300, pace=0.08)
    network, reached = f"{demo.project}_default", 0

    def complaints():
        return demo.compose("logs", "sensor").count("waiting for the observer")

    for service in ("sensor", "observer"):
        container = demo.containers(service)[0]["Id"]
        demo.wait_until(lambda past=reached: demo.summary("sensor-1")["steps"] > past)
        before = complaints()
        demo.docker("network", "disconnect", network, container)
        demo.wait_until(lambda earlier=before: complaints() > earlier, seconds=30)
        reached = demo.summary("sensor-1")["steps"]
        assert reached < 300
        demo.docker("network", "connect", network, container)

    demo.wait_until(lambda: demo.summary("sensor-1")["complete"])
    assert_every_row_once(demo, "sensor-1", 300)
    assert "hushnet" in get_page(demo)

    demo.up(steps=20, pace=0)  # other samples, which must not go under the same name
    demo.wait_until(lambda: demo.summary("sensor-2")["complete"])
    assert demo.summary("sensor-1")["steps"] == 300


def test_five_sensors_stop_promptly_and_go_on_in_new_containers(demo):
    names = [f"sensor-{n}" for n in range(1, 6)]
    demo.up("--scale", "sensor=5", steps=150, pace=0.12)
    demo.wait_until(lambda: all(demo.summary(name)["steps"] for name in names))

    demo.compose("stop")
    # Docker kills what has not ended in ten seconds, and that leaves status 137.
    stopped = demo.containers("sensor") + demo.containers("observer")
    assert [each["State"]["ExitCode"] for each in stopped] == [0] * 6, demo.compose("logs")
    assert not all(demo.summary(name)["complete"] for name in names)
    so_far = {name: (demo.results / name / "steps.csv").read_bytes() for name in names}
    unfinished = [name for name in names if not demo.summary(name)["complete"]]

    demo.up("--scale", "sensor=5", "--force-recreate", steps=150, pace=0.12)
    assert not {each["Id"] for each in demo.containers("sensor")} & {e["Id"] for e in stopped}
    demo.wait_until(lambda: all(demo.summary(name)["complete"] for name in unfinished))
    assert sorted(path.name for path in demo.results.glob("*/")) == names
    for name in unfinished:
        assert_every_row_once(demo, name, 150)
        assert (demo.results / name / "steps.csv").read_bytes().startswith(so_far[name])
        assert not (demo.results / name / "earlier").exists()
