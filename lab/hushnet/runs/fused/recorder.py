"""Turns a fused run's final steps into table rows, and its sensors' accounts into one summary."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from hushnet.runs.fused.parts import parts_of
from hushnet.runs.fused.sensor_recorder import SensorRecorder
from hushnet.runs.fused.totals import network_of
from hushnet.runs.origin import Origin
from hushnet.runs.recorder import NO_READING, Recorder, Store
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.fusion import waiting_of
from hushnet.storage.steps import TableRow
from hushnet.warning_rules import add_warnings
from hushnet_observer.fusion.shared_track import SharedTrack
from hushnet_observer.serving.roster import SinkError
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.track import Estimate
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import Cause, Rules
from hushnet_protocol.simulation.channel import Reading

NO_TOKEN = -1


class WholeRun(NamedTuple):
    """It stands in a checkpoint where one sensor's session would. The recorder has the rest."""

    rules: Rules
    closed: Cause | None
    next_step: int

    def state(self) -> SessionState:
        return SessionState(b"", None, NO_TOKEN, self.closed, 0.0, self.rules.virtual)


class FusedRecorder(Recorder):
    def __init__(
        self,
        experiment: Experiment,
        sensor: str,
        store: Store | None = None,
        origin: Origin | None = None,
    ) -> None:
        super().__init__(experiment, sensor, store, origin)
        self.rules: Rules | None = None  # of its first session, for its fingerprint and its clock
        self.open_times: dict[int, float] = {}  # by the first sensor that confirmed each step
        self._last_time = (0, math.nan)  # the last step that was dated
        self._begin(None)

    @property
    def accounts(self) -> list[Recorder]:
        return list(self.sensors.values())

    def follow(self, rules: Rules) -> None:
        """The first session tells the clock, since a real device has no virtual one."""
        if self.rules is None:
            self.rules, self.track.waiting = rules, waiting_of(self.experiment, rules.virtual)

    def collect(self) -> None:
        """Record the steps that have become final."""
        for _, estimate in self.track.take_final():
            step = self.totals.steps
            readings = [each.open_readings.pop(step, NO_READING) for each in self.sensors.values()]
            self.totals.steps += 1
            self._judge(estimate, self._reading(estimate, readings))
            if self.timed:
                self._last_time = step, self.time_of(step)
                self.open_times.pop(step, None)
        self.complete = not self.failure and all(e.has_ended for e in self.track.feeds.values())

    def tend(self) -> None:
        if self.failure:  # nothing more can be stored, so nothing more may be acknowledged
            raise SinkError(self.failure)
        self.collect()

    def store(self) -> None:
        for each in self.sensors.values():
            each.count_skipped()
        self.collect()
        if self._store and not self.failure:
            self._store.save(self, self._whole_run())

    def end(self, failure: str | None) -> None:
        if not self.closed:
            self.failure = self.failure or failure
            self.collect()
            self._close(self._whole_run(), self.failure)

    def table_row(self, estimate: Estimate, reading: Reading = NO_READING) -> TableRow:
        row = super().table_row(estimate, reading)
        value = estimate.evidence.value or (math.nan,) * self.experiment.model.channels
        end = len(row) - self.timed
        return (*row[:end], *(int(not math.isnan(y)) for y in value), *row[end:])

    def provisional_row(self, estimate: Estimate) -> TableRow:
        step = estimate.belief.step
        readings = [
            each.open_readings.get(step) or each.readings.get(step, NO_READING)
            for each in self.sensors.values()
        ]
        return self.table_row(estimate, self._reading(estimate, readings))

    def time_of(self, step: int) -> float:
        """Sensors' clocks differ a little, and a row's time must not fall below the one before."""
        last, time = self._last_time
        on_period = time + (step - last) * self.experiment.sample_time
        given = self.open_times.get(step, on_period)
        return time if given < time else given

    def summary(self) -> dict[str, Any]:
        skews = self._skews()
        sensors = {
            name: each.summary() | {"skew_s": skews.get(name)}
            for name, each in self.sensors.items()
        }
        own, waiting = super().summary(), self.track.waiting
        spread = max(skews.values()) - min(skews.values()) if len(skews) > 1 else None
        summary = own | network_of(sensors)
        summary |= {
            "steps": own["steps"],
            "complete": own["complete"],
            "skew_s": spread,
            # Sound sensors that start at will may be up to a period apart.
            # On the virtual clock, a step's samples are of one state whenever they are taken.
            "clocks_disagree": bool(spread and spread > waiting.period and self.timed),
            "max_wait_s": waiting.max_wait,
            "longest_hold_s": waiting.longest,
        }
        if stations := self.experiment.model.stations:
            summary["stations"] = list(map(list, stations))
        add_warnings(summary, self.experiment.warnings)
        summary["sensors"] = summary.pop("sensors")  # the longest part comes last
        return summary

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "belief": self.track.belief.to_bytes(),
            "times": [self._last_time, *self.open_times.items()],
            "sensors": {name: each.state() for name, each in self.sensors.items()},
        }

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._begin(state["belief"])
        (last, time), *times = state["times"]
        self._last_time, self.open_times = (last, time), dict(times)
        for name, each in self.sensors.items():
            each.load(state["sensors"][name])

    def _begin(self, belief: bytes | None) -> None:
        experiment = self.experiment
        assert experiment.layout is not None
        estimator, waiting = (
            experiment.estimator(self.sensor),
            waiting_of(experiment, experiment.virtual),
        )
        self.track = SharedTrack(estimator, experiment.layout, waiting, belief)
        parts = parts_of(experiment).items()
        self.sensors = {name: SensorRecorder(part, name, self) for name, part in parts}

    def _whole_run(self) -> WholeRun | None:
        closed = Cause.END if self.complete else None
        return WholeRun(self.rules, closed, self.totals.steps) if self.rules else None

    def _reading(self, estimate: Estimate, readings: Sequence[Reading]) -> Reading:
        """All that is known of a step's samples, sent or not, given each sensor's reading."""
        layout, sent = self.track.layout, estimate.evidence.value
        samples = (
            layout.part(name, sent) or reading.usable(each.experiment.link.geometry)
            for (name, each), reading in zip(self.sensors.items(), readings, strict=True)
        )
        truth = next((each.truth for each in readings if each.truth), None)
        return Reading(layout.whole(samples), truth)

    def _shown(self, value: Vector | None, reading: Reading) -> Vector | None:
        return reading.value or value

    def _skews(self) -> dict[str, float]:
        """Seconds by which each sensor samples a step after the middle one of them does."""
        clocks = {name: feed.clock.epoch for name, feed in self.track.feeds.items()}
        epochs = {name: epoch for name, epoch in clocks.items() if epoch is not None}
        middle = statistics.median_low(epochs.values() or [0.0])
        return {name: epoch - middle for name, epoch in epochs.items()}


def recorder_for(
    experiment: Experiment, sensor: str, store: Store | None = None, origin: Origin | None = None
) -> Recorder:
    return (FusedRecorder if experiment.layout else Recorder)(experiment, sensor, store, origin)
