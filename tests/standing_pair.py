"""A standing observer that fuses two bare sensors, under a real clock that the test sets."""

from hushnet.runs.table import read_steps
from hushnet.scenario.experiment import Experiment
from hushnet.service.fused_folder import FusedFolder
from hushnet.storage.summaries import read_summary
from hushnet_observer.fusion.hub import FusingHub
from standing import START, WALK, Standing

WAIT, SILENCE = 300, 10  # seconds, and steps before a heartbeat; a step is 60 s
PAIR = WALK | {
    "model": {"name": "linear", "C": [[1.0], [1.0]], "Q": 1.0, "R": 0.01},
    "link": {"max_silence": SILENCE},
    "fusion": {"sensors": {"a": [0], "b": [1]}, "max_wait": WAIT},
}


class Fusing(Standing):
    def restart(self, overrides=None):
        """As after a kill: nothing is stored first."""
        self.experiment = Experiment.load(PAIR, overrides)
        self.host = FusedFolder(self.experiment, self.root, lambda _: None)
        self.host.take_stock()
        self.hub = FusingHub(
            self.host, lambda: self.now, lambda _: False, wall_clock=lambda: self.now
        )

    def final_at(self, seconds):
        self.now = START + seconds
        list(self.hub.sweep())
        return self.host.shared.next_step

    def stored(self):
        self.save()
        return read_summary(self.root / "fused"), read_steps(self.root / "fused")
