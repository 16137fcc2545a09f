"""A sensor on the live page: `Served` while on the roster, and `Retired` to its folder after."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hushnet.errors import InputError
from hushnet.live.history import HISTORY, RadioLog
from hushnet.runs.baseline import baseline_of, estimated_baseline
from hushnet.runs.outages import OutageFinder
from hushnet.runs.recorder import NO_READING, Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import TableRow, read_tail
from hushnet.storage.summaries import read_summary
from hushnet.warning_rules import add_warnings, warnings_of
from hushnet_observer.serving.roster import Member
from hushnet_observer.track import Estimate
from hushnet_protocol.geometry import Vector

# A sensor shows as talking for this share of a period, and at most this many seconds, since an
# exchange itself is too short to see.
TALKING_FOR = 0.5
OUTLOOK_TIME = 0.002  # seconds of filtering for one snapshot; the next one goes on from there
OUTLOOK_STRIDE = 4
MAX_PREDICTED = HISTORY // 2  # steps drawn for an overdue sensor; each one's belief is kept
MAX_AHEAD = 70  # boxes for coming steps; no more fit on the chart


class Ahead(NamedTuple):
    """The boxes that the sensor holds for steps to come."""

    first: int
    centres: list[Vector]
    horizon: int | None  # the step of the forced event


@dataclass
class Facts:
    """What one snapshot is made from."""

    summary: dict[str, Any]
    baseline: dict[str, Any]
    rows: list[TableRow]  # confirmed, and then provisional
    ahead: Ahead | None = None


def ending(complete: bool, failure: str | None) -> str:
    return "finished" if complete else "offline" if failure is None else "failed"


@dataclass
class Retired:
    """A run that no sensor is adding to."""

    experiment: Experiment  # in its sensor's wire format, which may not be the observer's
    folder: Path
    condition: str
    steps: int
    failure: str | None = None
    earlier_failure: str | None = None  # of the attempt that this one took up again
    radio: RadioLog | None = None
    outages: OutageFinder | None = None  # made when the run is first looked at

    def status(self, now: float) -> tuple[str, int]:
        return self.condition, self.steps

    def facts(self, now: float) -> Facts:
        try:
            return self._stored_facts()
        except InputError as error:
            raise InputError(f"its run failed: {self.failure}" if self.failure else error) from None

    def _stored_facts(self) -> Facts:
        summary = read_summary(self.folder)
        if self.failure and not summary.get("failure"):  # the failure was one of storing
            summary |= {"failure": self.failure, "complete": False}
            add_warnings(summary, warnings_of(summary))
        baseline = baseline_of(self.folder, self.experiment, summary)
        rows = read_tail(self.folder, HISTORY)
        # After a crash the table can run past the summary, with rows that will be confirmed again.
        return Facts(summary, baseline, [row for row in rows if row[0] < summary["steps"]])


class Served:
    """A sensor on the roster. Only the hub's thread may use this."""

    def __init__(self, member: Member, folder: Path, earlier_failure: str | None) -> None:
        assert isinstance(member.sink, Recorder)
        self.member, self.folder = member, folder
        self.earlier_failure = earlier_failure
        self.radio: RadioLog | None = None
        self.outages: OutageFinder | None = None
        self._steps_seen, self._spoke_at = -1, -math.inf
        self._recorder = recorder = member.sink
        self.experiment = recorder.experiment
        self._outlook_from: tuple[int, bool] | None = None
        self._outlook_to = 0
        if member.simulated:
            self.radio = RadioLog(recorder.experiment.sample_time, recorder.totals.steps)
            recorder.on_telemetry = self.radio.add

    def retired(self) -> Retired:
        recorder = self._recorder
        condition = ending(recorder.complete, recorder.failure)
        failures = recorder.failure, self.earlier_failure
        steps = recorder.totals.steps
        return Retired(self.experiment, self.folder, condition, steps, *failures, self.radio)

    def status(self, now: float) -> tuple[str, int]:
        member, steps = self.member, self._recorder.totals.steps
        if member.reported_overdue:
            return "overdue", steps
        session = member.session
        if steps != self._steps_seen:
            self._steps_seen, self._spoke_at = steps, member.heard_at
        if session.closed:  # only its last simulation data is awaited, which may never come
            lingers = now - member.heard_at >= TALKING_FOR
            return ending(self._recorder.complete, None) if lingers else "talking", steps
        quiet_for = member.clock(now) - session.schedule.arrival(steps - 1)
        just_spoke = quiet_for < TALKING_FOR * min(session.rules.sample_time, 1.0)
        # A virtual clock stands still when its sensor dies, so the real one must agree.
        just_spoke &= now - self._spoke_at < TALKING_FOR
        return "talking" if just_spoke or session.busy else "asleep", steps

    def facts(self, now: float) -> Facts:
        recorder = self._recorder
        summary = recorder.summary()
        baseline = estimated_baseline(recorder.experiment, summary)
        outlook = self._outlook(now)
        rows = [
            recorder.table_row(estimate, recorder.readings.get(estimate.belief.step, NO_READING))
            for estimate in outlook[-HISTORY:]
        ]
        if room := HISTORY - len(rows):
            rows = recorder.unsaved_rows[-room:] + rows
        rows = read_tail(self.folder, HISTORY - len(rows)) + rows
        return Facts(summary, baseline, rows, self._ahead(len(outlook)))

    def _outlook(self, now: float) -> list[Estimate]:
        member, session = self.member, self.member.session
        overdue = member.reported_overdue
        clock = member.clock(now)
        if session.rules.virtual:
            # A paced sensor's virtual clock stops just after an unsent sample, before a report of
            # it could have arrived. Look that far ahead, so that the step is drawn.
            clock += session.horizon.costs.round_trip
        present = session.schedule.step_at(clock)
        if overdue or session.rules.delay:
            present = min(present, session.next_step + MAX_PREDICTED - 1)
        elif session.plan:
            present = min(present, session.next_step + session.plan.offered - 1)
        if self._outlook_from != (session.next_step, overdue):
            self._outlook_from, self._outlook_to = (session.next_step, overdue), session.next_step
        deadline = time.perf_counter() + OUTLOOK_TIME
        while True:
            self._outlook_to = min(self._outlook_to + OUTLOOK_STRIDE, present)
            estimates = session.outlook(
                session.schedule.arrival(self._outlook_to + 0.5), overdue=overdue
            )
            if self._outlook_to == present or time.perf_counter() > deadline:
                return estimates

    def _ahead(self, passed: int) -> Ahead | None:
        session, plan = self.member.session, self.member.session.plan
        if plan is None or not plan.has_boxes or session.busy or self.member.reported_overdue:
            return None
        if session.rules.delay:  # an event that is still waiting may have moved the boxes
            return None
        offsets = range(passed, min(plan.offered, passed + MAX_AHEAD))
        return Ahead(
            plan.batch + passed, [plan.centre(offset) for offset in offsets], plan.forced_at
        )
