"""A standing observer and its board, with real sensors on the in-memory network."""

import itertools
import json

from hushnet.live.board import Board
from hushnet.live.shelf import Shelf, View
from hushnet.runs.in_memory import TOKEN, MemoryConnection, Replay
from hushnet.runs.table import read_steps
from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_sensor.emulation.clocks import VirtualWire
from hushnet_sensor.emulation.device import Device

TOKENS = itertools.count(TOKEN)  # a sensor draws a new one at each start


class World:
    def __init__(self, root, overrides=(), page=True, shelf=None, scenario="ungm"):
        settings = {"steps": 80, "filter.particles": 50, **dict(overrides)}
        self.root, self.experiment = root, Experiment.load(scenario, settings)
        self.now, self.shelf = 0.0, shelf or Shelf()
        root.mkdir(exist_ok=True)
        self.registry = RunFolders(self.experiment, root, lambda _: None)
        self.hub = Hub(self.registry, lambda: self.now, lambda _: True)
        if page:
            self.board = Board(self.shelf, self.experiment, root.joinpath)
            self.board.recall(root)
            self.board(self.hub, self.now)

    def sensor(self, name="sensor", readings=None):
        wire = VirtualWire(MemoryConnection(self.hub, lambda: self.now, name.encode()))
        samples = Replay(self.experiment.readings(name) if readings is None else readings)
        framing = self.experiment.link.framing
        return Device(
            name, next(TOKENS), self.registry.setup(name), samples, wire, framing, MsgpackCodec()
        )

    def pauses(self, device):
        """Stops where a paced sensor does: after each sample, once its radio is off."""
        seen = 0
        while not device.sensor.done:
            device.step()
            if device.sensor.next_step > seen and not device.sensor.listening:
                seen = device.sensor.next_step
                device.display()
                yield seen - 1
        device.display(final=True)
        list(self.hub.sweep())

    def run(self, name="sensor", readings=None):
        for _ in self.pauses(self.sensor(name, readings)):
            pass

    def run_to(self, step, name="sensor"):
        """A sensor that stands still after `step`. Exhaust the result to let it finish."""
        pauses = self.pauses(self.sensor(name))
        next(each for each in pauses if each == step)
        return pauses

    def see(self, topic):
        self.shelf.ask(topic)
        for _ in self.shelf.wanted():
            self.board.restock(self.now)
        return json.loads(self.shelf.ready[topic])

    def view(self, name="sensor", **choice):
        return self.see(View(name, **choice))

    def statuses(self):
        return {name: status for name, status, _ in self.see(None)["sensors"]}

    def table(self, name="sensor"):
        return read_steps(self.root / name)
