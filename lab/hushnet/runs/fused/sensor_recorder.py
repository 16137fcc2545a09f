"""The account of one sensor in a fused run: its samples, its messages and its ledger."""

from typing import TYPE_CHECKING, Any

from hushnet.runs.checkpoint import session_state
from hushnet.runs.recorder import NO_READING, Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.warning_rules import add_warnings
from hushnet_observer.fusion.feed import SensorFeed
from hushnet_observer.fusion.joining import FusedJoining
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.track import Estimate
from hushnet_protocol.simulation.channel import Reading

if TYPE_CHECKING:
    from hushnet.runs.fused.recorder import FusedRecorder

_OF_THE_FILTER = ("recoveries", "collapses", "steps_adrift")


class SensorRecorder(Recorder):
    """It counts all that its sensor reports, in time for the estimate or not."""

    def __init__(self, experiment: Experiment, sensor: str, run: "FusedRecorder") -> None:
        super().__init__(experiment, sensor, origin=run.origin)
        self._run, self.timed = run, False
        self.feed = SensorFeed(run.track, sensor, experiment.estimator(sensor), experiment.trigger)
        self.saved: SessionState | None = None  # of its last session, while it has none
        self.open_readings: dict[int, Reading] = {}  # of confirmed steps that are not final

    @property
    def run(self) -> "FusedRecorder":
        return self._run

    def open(self, experiment: Experiment, virtual: bool, fingerprint: int = 0) -> Session:
        """`experiment` is this sensor's part, in the format that it speaks."""
        rules, horizon = experiment.rules(virtual, fingerprint), experiment.link.horizon()
        joining = FusedJoining(self.feed, virtual=virtual)
        session = Session(self.feed, experiment.strategy, rules, horizon, self.saved, joining)
        self.experiment, self.feed.session, self.timeline = experiment, session, session.timeline
        self._run.follow(rules)
        return session

    def record(self, estimates: list[Estimate]) -> None:
        self.count_skipped()
        self._note_times(len(estimates))
        run = self._run
        for evidence, _ in estimates:
            step = self.totals.steps
            reading = self._count_sample(evidence)
            if step >= run.totals.steps:
                if reading is not NO_READING:
                    self.open_readings[step] = reading
                if run.timed:
                    run.open_times.setdefault(step, self.time_of(step))
        run.collect()

    def count_skipped(self) -> None:
        if skipped := self.feed.skipped:
            self.totals.steps += skipped
            self.totals.samples_lost += skipped
            self.readings = {k: v for k, v in self.readings.items() if k >= self.totals.steps}
            self.feed.skipped = 0

    def save(self, session: Session) -> None:
        self.complete = self.feed.has_ended
        self._run.store()

    def close(self, session: Session, failure: str | None) -> None:
        self._run.failure = self._run.failure or failure
        self.saved = None if failure else session.state()
        self.feed.leave()
        self.save(session)

    def summary(self) -> dict[str, Any]:
        summary = {k: v for k, v in super().summary().items() if k not in _OF_THE_FILTER}
        # Steps that became final without this sensor count as lost, or as missing past its end.
        unheard = max(self._run.totals.steps - self.totals.steps, 0)
        summary["samples_missing" if self.feed.has_ended else "samples_lost"] += unheard
        summary["steps"] += unheard
        summary |= {
            "complete": self.feed.has_ended,
            "communication_rate": summary["events"] / max(summary["steps"], 1),
            "samples_late": self.feed.late.samples,
            "late_reports": self.feed.late.reports,
            "channels": list(self._run.track.layout.channels[self.sensor]),
        }
        add_warnings(summary)
        return summary

    def state(self) -> dict[str, Any]:
        session = self.feed.session.state() if self.feed.session else self.saved
        return super().state() | {
            "session": session and vars(session),
            "feed": self.feed.state(),
            "readings": [(step, *each) for step, each in self.open_readings.items()],
        }

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        if state["session"]:
            self.saved = session_state(dict(state["session"]))
            self.feed.load(state["feed"], self.saved)
        self.open_readings = {
            step: Reading(value and tuple(value), truth and tuple(truth))
            for step, value, truth in state["readings"]
        }
