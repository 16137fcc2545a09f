"""Today's observer and sensor say, byte for byte, what the release's said in wire version 1."""

import pytest
import zmq

from released import wire
from released.stored_files import read_json

pytestmark = pytest.mark.slow


STRATEGIES = ("always", "send-on-delta", "precompute", "periodic-downlink", "local-predictor")


def test_the_observer_answers_a_released_sensor_under_every_strategy(bench):
    exchanges = {name: wire.read_exchange(name) for name in STRATEGIES}
    scenarios = {name: (each["scenario"], each["settings"]) for name, each in exchanges.items()}
    for name, address in wire.observers_in_turn(bench, scenarios):
        print("Replaying", name)
        samples = exchanges[name]["samples"]
        wire.play_sensor(address, exchanges[name]["turns"], pushed=name == "periodic-downlink")
        summary = read_json(bench.folder / name / "sensor" / "summary.json")
        assert (summary["strategy"], summary["complete"]) == (name, True)
        assert (summary["steps"], summary["samples_missing"]) == (len(samples), samples.count(""))


@pytest.mark.parametrize("name", [*STRATEGIES, "rejoin"])
def test_the_sensor_reports_to_a_released_observer(bench, name):
    exchange, samples = wire.read_exchange(name), bench.folder / "samples.txt"
    samples.write_text("".join(f"{line}\n" for line in exchange["samples"]))
    with wire.open_socket(zmq.ROUTER, bench.address) as socket:
        sensor = bench.sensor(samples, "--bare")
        wire.play_observer(socket, exchange["turns"], pushed=name == "periodic-downlink")
        sensor.ends()
