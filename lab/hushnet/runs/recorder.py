"""Turns one sensor's confirmed steps, and its simulation data, into table rows and a summary."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from hushnet.errors import RunError
from hushnet.runs.counts import Totals
from hushnet.runs.energy import costs, meter_for
from hushnet.runs.origin import Origin
from hushnet.runs.outages import StepTimes
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import TableRow, format_time
from hushnet.storage.summaries import FORMAT
from hushnet.warning_rules import add_warnings
from hushnet_observer.estimators.health import Watchdog
from hushnet_observer.estimators.scores import Score
from hushnet_observer.evidence import FORCED, LOST, MISSING, SKIPPED, Evidence
from hushnet_observer.serving.roster import SinkError
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.serving.timeline import Timeline
from hushnet_observer.track import Estimate
from hushnet_protocol.geometry import Vector
from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.messages import Cause, Rules, latest_values
from hushnet_protocol.simulation.channel import Reading, Telemetry, ledger_fields, read_ledger
from hushnet_protocol.simulation.ledger import Ledger

NO_READING = Reading(None)


class Resumable(Protocol):
    """What a run's folder needs to know of its session."""

    @property
    def rules(self) -> Rules: ...

    @property
    def closed(self) -> Cause | None: ...

    @property
    def next_step(self) -> int: ...

    def state(self) -> SessionState: ...


class Store(Protocol):
    """Where a recorder's rows go."""

    rows: list[TableRow]

    def save(self, recorder: "Recorder", session: Resumable | None) -> None:
        """Store the rows and the summary. `session` is None if the run cannot resume from it."""


class Recorder:
    def __init__(
        self,
        experiment: Experiment,
        sensor: str,
        store: Store | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.experiment = experiment
        self.sensor = sensor
        self.origin = origin or Origin.now()
        self.timed = not experiment.virtual  # whether rows end with a time
        self.timeline: Timeline | None = None  # the session's, under the real clock
        self.contradictions = 0  # events that lay inside their boxes
        self.totals = Totals()
        self.ledger: Ledger | None = None
        self.readings: dict[int, Reading] = {}  # of steps that are not confirmed yet
        self.complete = self.closed = False
        self.failure: str | None = None
        self.on_close: Callable[[Recorder], None] | None = None
        self.on_estimate: Callable[[Estimate], None] | None = None
        self.on_telemetry: Callable[[Telemetry], None] | None = None
        # Sees simulation data before anything is stored, and may refuse it with a ProtocolError.
        self.inspect: Callable[[Telemetry], None] | None = None
        self._store = store
        self._has_outages = experiment.link.has_outages
        self._last_sent: Vector | None = None
        self._watchdog = Watchdog()
        self._step_times = StepTimes(experiment.sample_time)
        self._meter = meter_for(experiment)
        self._score = Score(experiment.estimator(sensor))

    @property
    def run(self) -> "Recorder":
        """The recorder that has the rows, which several sensors may share."""
        return self

    @property
    def accounts(self) -> list["Recorder"]:
        """The recorder of each sensor."""
        return [self]

    @property
    def columns(self) -> list[str]:
        return self.experiment.columns(timed=self.timed)

    @property
    def unsaved_rows(self) -> list[TableRow]:
        """The rows of confirmed steps that are not yet in steps.csv."""
        return self._store.rows if self._store else []

    @property
    def is_blank(self) -> bool:
        """Whether nothing has come of the run yet, neither a step nor an ending."""
        return not (self.totals.steps or self.complete or self.failure)

    @property
    def saved_steps(self) -> int:
        return self.totals.steps - len(self.unsaved_rows)

    def record(self, estimates: list[Estimate]) -> None:
        self._note_times(len(estimates))
        for estimate in estimates:
            self._judge(estimate, self._count_sample(estimate.evidence))

    def _note_times(self, count: int) -> None:
        if self._has_outages and count and self.ledger:
            first = self.totals.steps
            self._step_times.note(first, first + count - 1, self.ledger.duration)

    def _count_sample(self, evidence: Evidence) -> Reading:
        """Account for the next step's sample, and return what the simulation told of it."""
        totals, experiment, (status, value, centre) = self.totals, self.experiment, evidence
        reading = self.readings.pop(totals.steps, NO_READING)
        totals.steps += 1
        if value:
            totals.events += 1
            totals.forced_events += status is FORCED
            self._last_sent = latest_values(value, self._last_sent)
            centre = value if experiment.ticks else None  # rounding is an error too
        elif status is LOST:
            totals.samples_lost += 1
        elif status is MISSING:
            totals.count_missing(totals.steps - 1, reading.value)
        elif status is SKIPPED and self._last_sent:  # a reader holds the last value
            centre = experiment.geometry.weigh(self._last_sent)
        if centre and (sample := reading.usable(experiment.link.geometry)):
            totals.compared += not value
            totals.compare(sample, centre, experiment.geometry)
        return reading

    def _judge(self, estimate: Estimate, reading: Reading) -> None:
        """Score the estimate of the step that was just counted, and give it its row."""
        totals, ((_, value, centre), belief) = self.totals, estimate
        _, totals.recoveries, totals.collapses, unexplained = belief.health
        if unexplained:
            self._watchdog.unexplained(totals.steps - 1)
        elif value or centre:
            self._watchdog.explained()
        if reading.truth:
            totals.scored += self._score.add(belief, reading.truth, value is not None)
        if self.on_estimate:
            self.on_estimate(estimate)
        if self._store:
            self._store.rows.append(self.table_row(estimate, reading))

    def observe(self, telemetry: Telemetry) -> None:
        if self.inspect:
            self.inspect(telemetry)
        self.ledger = telemetry.ledger
        self._meter.observe(telemetry, self.totals.steps)
        if self.on_telemetry:
            self.on_telemetry(telemetry)
        model, first = self.experiment.model, self.totals.steps
        channels, states = model.channels, model.states
        for step, reading in enumerate(telemetry.readings, telemetry.first):
            if first <= step < first + 2 * MAX_SPAN:
                value, truth = reading
                if value is not None and not 0 < len(value) <= channels:
                    reading = Reading(value := None, truth)
                if truth is not None and len(truth) != states:
                    reading = Reading(value, None)
                self.readings[step] = reading

    def count(self, uplink_bytes: int, downlink_bytes: int, boxes: int) -> None:
        self.totals.uplink_bytes += uplink_bytes
        self.totals.downlink_bytes += downlink_bytes
        self.totals.bounds_sent += boxes
        if downlink_bytes:
            self._meter.note_answer()

    def note_delay(self, seconds: float) -> None:
        if seconds > self.totals.delay_max_s:
            self.totals.delay_max_s = seconds

    def note_contradictions(self, events: int) -> int:
        self.contradictions += events
        return self.contradictions

    def save(self, session: Session) -> None:
        self.complete = session.closed is Cause.END
        if self._store:
            self._store.save(self, session)

    def close(self, session: Session, failure: str | None) -> None:
        self.complete = self.complete if failure else session.closed is Cause.END
        self._close(session, failure)

    def _close(self, session: Resumable | None, failure: str | None) -> None:
        self.closed, self.failure = True, failure
        try:
            if self._store:
                self._store.save(self, session if failure is None else None)
        except (SinkError, RunError) as error:
            self.complete, self.failure = False, failure or str(error)
            raise
        finally:
            if self.on_close:
                self.on_close(self)

    def table_row(self, estimate: Estimate, reading: Reading = NO_READING) -> TableRow:
        (status, value, centres), belief = estimate
        nan, truth, std = math.nan, reading.truth, belief.std
        sample = self._shown(value, reading)
        line: list[float] = [belief.step, 1 if value else 0, 1 if status is FORCED else 0]
        line.append(belief.health.ess)
        for i, delta in enumerate(self.experiment.geometry.delta):
            centre = centres[i] if centres else nan
            line += (sample[i] if sample else nan, centre - delta, centre + delta)
        for i, mean in enumerate(belief.mean):
            line += (float(mean), float(std[i]), truth[i] if truth else nan)
        if self.timed:
            line.append(self.time_of(belief.step))
        return tuple(line)  # unlike a list, it is left alone by the garbage collector

    def provisional_row(self, estimate: Estimate) -> TableRow:
        return self.table_row(estimate, self.readings.get(estimate.belief.step, NO_READING))

    def time_of(self, step: int) -> float:
        return self.timeline.time_of(step) if self.timeline else math.nan

    def summary(self) -> dict[str, Any]:
        totals = self.totals.as_dict()
        scored, compared = totals.pop("scored"), totals.pop("compared")
        squared, largest = totals.pop("squared_miss"), totals.pop("largest_miss")
        del totals["last_missing"]
        steps, events = self.totals.steps, self.totals.events
        summary = {
            "format": FORMAT,
            "kind": "run",
            "sensor": self.sensor,
            "strategy": self.experiment.strategy.name,
            "complete": self.complete,
            **totals,
            **self._watchdog.summary(),
            "communication_rate": events / steps if steps else 0.0,
            **costs(self.ledger, self.experiment, self._meter),
        }
        if self.timed:
            summary["started_at"] = format_time(self.origin.started_at) or None
        if advanced := self.experiment.model.x0_advanced:
            summary["x0_advanced"] = advanced
        if self.contradictions:
            summary["contradictions"] = self.contradictions
        if not steps:
            summary |= dict.fromkeys(("battery_days", "life_days", "life_limited_by"))
        if limit := self.experiment.scenario.link.max_delay:
            summary |= {"delay_limit_s": limit, "delay_exceeded": totals["delay_max_s"] > limit}
        if scored:
            summary |= self._score.summary()
        silent = steps - events - self.totals.samples_missing - self.totals.samples_lost
        if compared == silent and compared + events:
            summary["reconstruction_rmse"] = math.sqrt(squared / (compared + events))
            summary["reconstruction_max_error"] = largest
        if self._step_times.pairs:
            summary["step_times_s"] = list(self._step_times.pairs)
        # report.html is drawn without loading the model, so these are stored for it.
        summary["labels"] = dict(self.experiment.labels)
        if any(wrap := self.experiment.geometry.wrap):
            summary["wrap"] = list(wrap)
        if self.failure:
            summary["failure"] = self.failure
        add_warnings(summary, self.experiment.warnings)
        return summary

    def state(self) -> dict[str, Any]:
        ledger = ledger_fields(self.ledger) if self.ledger else None
        totals, watchdog = self.totals.as_dict(), vars(self._watchdog).copy()
        return {
            "totals": totals,
            "score": self._score.state(),
            "ledger": ledger,
            "watchdog": watchdog,
            "step_times": self._step_times.pairs,
            "budgets": self._meter.state(),
            "contradictions": self.contradictions,
            "timed": self.timed,
        }

    def load(self, state: dict[str, Any]) -> None:
        self.totals = Totals(**state["totals"])
        self._watchdog = Watchdog(**state.get("watchdog", {}))
        self._step_times = StepTimes(self.experiment.sample_time, state.get("step_times"))
        self.contradictions, self.timed = state.get("contradictions", 0), state.get("timed", False)
        self._score.load(state["score"])
        self.ledger = read_ledger(state["ledger"]) if state["ledger"] else None
        if "budgets" in state:
            self._meter.load(state["budgets"])
        elif self.ledger:
            self._meter.assume_steady(self.ledger)

    def _shown(self, value: Vector | None, reading: Reading) -> Vector | None:
        return value or reading.usable(self.experiment.link.geometry)
