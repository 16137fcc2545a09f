"""A fused run's recorders: one for each sensor's samples and costs, and one for the estimate."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from hushnet.runs.checkpoint import session_state
from hushnet.runs.fused.parts import parts_of
from hushnet.runs.fused.totals import network_of
from hushnet.runs.recorder import NO_READING, Recorder, Store
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.fusion import waiting_of
from hushnet.storage.steps import TableRow
from hushnet.warning_rules import add_warnings
from hushnet_observer.fusion.feed import Feed
from hushnet_observer.fusion.shared_track import Fused, SharedTrack
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.track import Estimate
from hushnet_protocol.geometry import Vector
from hushnet_protocol.simulation.channel import Reading

_OF_THE_FILTER = ("recoveries", "collapses", "steps_adrift")


class SensorRecorder(Recorder):
    """It counts what its sensor reports, in time for the estimate or not."""

    def __init__(self, experiment: Experiment, sensor: str, run: "FusedRecorder") -> None:
        super().__init__(experiment, sensor)
        self.run = run
        self.feed = Feed(run.track, sensor, experiment.estimator(sensor), experiment.trigger)
        self.saved: SessionState | None = None  # of its last session, while it has none
        self.open_readings: dict[int, Reading] = {}  # of confirmed steps that are not final

    def open(self, experiment: Experiment, virtual: bool, run: int = 0) -> Session:
        """`experiment` is this sensor's part, in the format that it speaks."""
        self.experiment, self.feed.session = experiment, None
        rules, horizon = experiment.rules(virtual, run), experiment.link.horizon()
        self.feed.session = Session(self.feed, experiment.strategy, rules, horizon, self.saved)
        return self.feed.session

    def record(self, estimates: list[Estimate]) -> None:
        self.count_skipped()
        self._note_times(len(estimates))
        for evidence, _ in estimates:
            step = self.totals.steps
            reading = self._count_sample(evidence)
            if step >= self.run.totals.steps and reading is not NO_READING:
                self.open_readings[step] = reading
        self.run.collect()

    def count_skipped(self) -> None:
        self.totals.steps += self.feed.skipped
        self.totals.samples_lost += self.feed.skipped
        if self.feed.skipped:
            self.readings.clear()
        self.feed.skipped = 0

    def save(self, session: Session) -> None:
        self.run.store()

    def close(self, session: Session, failure: str | None) -> None:
        self.run.failure = self.run.failure or failure
        self.saved = None if failure else session.state()
        self.feed.leave()
        self.run.store()

    def summary(self) -> dict[str, Any]:
        self.complete = self.feed.has_ended
        summary = {k: v for k, v in super().summary().items() if k not in _OF_THE_FILTER}
        # Steps that became final without it are its own too, until it accounts for them.
        unheard = max(self.run.totals.steps - self.totals.steps, 0)
        summary["samples_missing" if self.complete else "samples_lost"] += unheard
        summary["steps"] += unheard
        summary["communication_rate"] = summary["events"] / max(summary["steps"], 1)
        summary["samples_late"], summary["late_reports"] = (
            self.feed.late.samples,
            self.feed.late.reports,
        )
        summary["channels"] = list(self.run.track.layout.channels[self.sensor])
        add_warnings(summary)
        return summary

    def state(self) -> dict[str, Any]:
        session = self.feed.session.state() if self.feed.session else self.saved
        return super().state() | {
            "session": session and asdict(session),
            "feed": self.feed.state(),
            "readings": [(step, *each) for step, each in self.open_readings.items()],
        }

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        if state["session"]:
            self.saved = session_state(state["session"])
            self.feed.load(state["feed"], self.saved.belief, self.saved.closed)
        self.open_readings = {
            step: Reading(value and tuple(value), truth and tuple(truth))
            for step, value, truth in state["readings"]
        }


class FusedRecorder(Recorder):
    def __init__(self, experiment: Experiment, sensor: str, store: Store | None = None) -> None:
        super().__init__(experiment, sensor, store)
        self._begin(None)

    def _begin(self, belief: bytes | None) -> None:
        experiment = self.experiment
        assert experiment.layout is not None
        estimator, waiting = experiment.estimator(self.sensor), waiting_of(experiment)
        self.track = SharedTrack(estimator, experiment.layout, waiting, belief)
        parts = parts_of(experiment).items()
        self.sensors = {name: SensorRecorder(part, name, self) for name, part in parts}

    def collect(self) -> None:
        """Record the steps that have become final."""
        for fused in self.track.take_final():
            reading = self.reading_of(
                fused,
                [e.open_readings.pop(self.totals.steps, NO_READING) for e in self.sensors.values()],
            )
            self.totals.steps += 1
            self._judge(fused.estimate, reading)
        self.complete = not self.failure and all(e.has_ended for e in self.track.feeds.values())

    def reading_of(self, fused: Fused, readings: list[Reading]) -> Reading:
        """All that is known of a step's samples, sent or not, from each sensor's reading."""
        samples = (
            said.value or reading.usable(each.experiment.link.geometry)
            for said, reading, each in zip(fused.said, readings, self.sensors.values(), strict=True)
        )
        truth = next((each.truth for each in readings if each.truth), None)
        return Reading(self.track.layout.whole(samples), truth)

    def store(self) -> None:
        for each in self.sensors.values():
            each.count_skipped()
        self.collect()
        if self._store and not self.failure:
            self._store.save(self, None)

    def end(self, failure: str | None) -> None:
        if not self.closed:
            self.failure = self.failure or failure
            self.collect()
            self._close(None, self.failure)

    def table_row(self, estimate: Estimate, reading: Reading = NO_READING) -> TableRow:
        value = estimate.evidence.value or (math.nan,) * self.experiment.model.channels
        return super().table_row(estimate, reading) + [int(not math.isnan(y)) for y in value]

    def summary(self) -> dict[str, Any]:
        sensors = {name: each.summary() for name, each in self.sensors.items()}
        skews = dict(self._skews())
        for name, each in sensors.items():
            each["skew_s"] = skews.get(name)
        own = super().summary()
        summary = own | network_of(sensors) | {name: own[name] for name in ("steps", "complete")}
        spread = max(skews.values()) - min(skews.values()) if len(skews) > 1 else None
        summary |= {
            "skew_s": spread,
            "clocks_disagree": bool(spread and spread > self.experiment.sample_time / 2),
            "max_wait_s": self.track.waiting.max_wait,
            "hold_limit_s": self.track.waiting.longest,
        }
        if stations := self.experiment.model.stations:
            summary["stations"] = list(map(list, stations))
        summary["sensors"] = summary.pop("sensors")  # the longest part comes last
        add_warnings(summary, self.experiment.warnings)
        return summary

    def state(self) -> dict[str, Any]:
        sensors = {name: each.state() for name, each in self.sensors.items()}
        return super().state() | {"belief": self.track.belief.to_bytes(), "sensors": sensors}

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._begin(state["belief"])
        for name, each in self.sensors.items():
            each.load(state["sensors"][name])

    def _shown(self, value: Vector | None, reading: Reading) -> Vector | None:
        return reading.value or value

    def _skews(self) -> Iterator[tuple[str, float]]:
        """Seconds by which each sensor samples a step after the middle one of them does."""
        clocks = {name: feed.clock.epoch for name, feed in self.track.feeds.items()}
        epochs = {name: epoch for name, epoch in clocks.items() if epoch is not None}
        for name, epoch in epochs.items():
            yield name, epoch - statistics.median_low(epochs.values())


def recorder_for(experiment: Experiment, sensor: str, store: Store | None = None, origin: Origin | None = None) -> Recorder:
    return (FusedRecorder if experiment.layout else Recorder)(experiment, sensor, store, origin)
