"""What the live page costs the observer's own thread, with many sensors on the roster.

    python benchmarks/live_page.py [--sensors 1000]

The board is called every 20 ms, as an observer calls it. A share is CPU time over elapsed time.
"""

import argparse
import itertools
import logging
import tempfile
import time
from pathlib import Path

from hushnet.live.board import IDLE_LOOK, Board
from hushnet.live.history import HISTORY
from hushnet.live.shelf import MAX_VIEWS, Shelf, Topic, View
from hushnet.runs.in_memory import TOKEN, MemoryConnection, Replay
from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device
from hushnet_sensor.logs import log_to_stderr

SECONDS = 5.0  # for each number of watched sensors


def join(hub: Hub, host: RunFolders, experiment: Experiment, name: str, steps: int) -> None:
    wire = VirtualWire(MemoryConnection(hub, time.monotonic, name.encode()))
    samples, framing = Replay(experiment.readings(name)), experiment.link.framing
    device = Device(name, TOKEN, host.setup(name), samples, wire, framing, MsgpackCodec())
    while device.sensor.next_step < steps or device.sensor.listening:
        device.step()


def measure(board: Board, hub: Hub, shelf: Shelf, topics: list[Topic]) -> str:
    costs, started = [], time.monotonic()
    while (now := time.monotonic()) < started + SECONDS:
        for topic in topics:
            shelf.ask(topic)
        before = time.thread_time()
        board(hub, now)
        costs.append(time.thread_time() - before)
        time.sleep(IDLE_LOOK)
    return f"{sum(costs) / SECONDS:6.2%} of the time, longest call {1000 * max(costs):.1f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=1000)
    names = [f"sensor-{n}" for n in range(parser.parse_args().sensors)]
    log_to_stderr(logging.WARNING)
    experiment = Experiment.load("ungm", {"steps": 2 * HISTORY})
    with tempfile.TemporaryDirectory() as scratch:
        root, shelf = Path(scratch), Shelf()
        host = RunFolders(experiment, root, lambda _: None)
        hub = Hub(host, time.monotonic, lambda _: True, len(names))
        board = Board(shelf, experiment, root.joinpath)
        board(hub, time.monotonic())
        lengths = itertools.chain([HISTORY + 20] * MAX_VIEWS, itertools.repeat(2))
        for name, steps in zip(names, lengths, strict=False):
            join(hub, host, experiment, name, steps)
        for count in (0, 1, MAX_VIEWS):
            topics: list[Topic] = [None, *map(View, names[:count])] if count else []
            print(f"{count:2} sensors looked at: {measure(board, hub, shelf, topics)}")


if __name__ == "__main__":
    main()
