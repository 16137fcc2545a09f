"""A sensor on the live page: `Served` while on the roster, and `Retired` to its folder after."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hushnet.errors import InputError
from hushnet.live.history import HISTORY, RadioLog
from hushnet.live.outlook import outlook_of
from hushnet.runs.baseline import baseline_of, estimated_baseline
from hushnet.runs.outages import OutageFinder
from hushnet.runs.recorder import Recorder
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import TableRow, read_tail
from hushnet.storage.summaries import read_summary
from hushnet.warning_rules import add_warnings, warnings_of
from hushnet_observer.serving.roster import Member
from hushnet_protocol.geometry import Vector

# A sensor shows as talking for this share of a period, and at most this many seconds, since an
# exchange itself is too short to see.
TALKING_FOR = 0.5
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
        self.recorder = recorder = member.sink
        self.experiment = recorder.experiment
        self._outlook = outlook_of(member)
        if member.simulated:
            self.radio = RadioLog(recorder.experiment.sample_time, recorder.totals.steps)
            recorder.on_telemetry = self.radio.add

    def retired(self) -> Retired:
        recorder = self.recorder
        condition = ending(recorder.complete, recorder.run.failure)
        failures = recorder.run.failure, self.earlier_failure
        steps = recorder.totals.steps
        return Retired(self.experiment, self.folder, condition, steps, *failures, self.radio)

    def status(self, now: float) -> tuple[str, int]:
        member, steps = self.member, self.recorder.totals.steps
        if member.reported_overdue:
            return "overdue", steps
        session = member.session
        if steps != self._steps_seen:
            self._steps_seen, self._spoke_at = steps, member.heard_at
        if session.closed:  # only its last simulation data is awaited, which may never come
            lingers = now - member.heard_at >= TALKING_FOR
            return ending(self.recorder.complete, None) if lingers else "talking", steps
        quiet_for = member.clock(now) - session.schedule.arrival(steps - 1)
        just_spoke = quiet_for < TALKING_FOR * min(session.rules.sample_time, 1.0)
        # A virtual clock stands still when its sensor dies, so the real one must agree.
        just_spoke &= now - self._spoke_at < TALKING_FOR
        return "talking" if just_spoke or session.busy else "asleep", steps

    def facts(self, now: float) -> Facts:
        recorder = self.recorder.run
        summary = recorder.summary()
        baseline = estimated_baseline(recorder.experiment, summary)
        outlook = self._outlook.at(now)
        rows = list(map(recorder.provisional_row, outlook[-HISTORY:]))
        if room := HISTORY - len(rows):
            rows = recorder.unsaved_rows[-room:] + rows
        rows = read_tail(self.folder, min(HISTORY - len(rows), recorder.saved_steps)) + rows
        return Facts(summary, baseline, rows, self._ahead(recorder.totals.steps + len(outlook)))

    def _ahead(self, first: int) -> Ahead | None:
        session, plan = self.member.session, self.member.session.plan
        if plan is None or not plan.has_boxes or session.busy or self.member.reported_overdue:
            return None
        if session.rules.delay:  # an event that is still waiting may have moved the boxes
            return None
        passed = max(first - plan.batch, 0)
        offsets = range(passed, min(plan.offered, passed + MAX_AHEAD))
        return Ahead(
            plan.batch + passed, [plan.centre(offset) for offset in offsets], plan.forced_at
        )
