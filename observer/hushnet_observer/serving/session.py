"""The observer's state machine for one sensor. It has no socket, clock or file.

The caller gives it a message while it is not `busy`, and calls `tick` at `wake_at`. Each call does
one filter step, or a few quick ones, so no sensor can hold up another. After each call the caller
takes the track's final steps, journals the new `sent_boxes`, saves `state()` if it `must_save`, and
only then sends what is in `outbox`.
"""

import math
from collections.abc import Iterator, Sequence

from hushnet_observer.evidence import LOST, SILENT, Evidence
from hushnet_observer.horizons import Horizon
from hushnet_observer.serving.checks import GapAllowance, check_report
from hushnet_observer.serving.contradictions import Auditor
from hushnet_observer.serving.joining import Joining
from hushnet_observer.serving.lateness import Lateness
from hushnet_observer.serving.reading_reports import read_report, without_box
from hushnet_observer.serving.sensor_clock import SensorClock
from hushnet_observer.serving.sent_boxes import SentBoxes
from hushnet_observer.serving.session_state import Held, SessionState, timeline_of
from hushnet_observer.strategies.plan import Occasion, Plan, Schedule, Strategy
from hushnet_observer.track import Estimate, Track
from hushnet_protocol.limits import MAX_SPAN
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Ask,
    Boxes,
    Bundle,
    Cause,
    Downlink,
    Goodbye,
    Hello,
    Predictor,
    ProtocolError,
    Reason,
    Rejoin,
    Report,
    Rules,
    Welcome,
    reports_in,
)

MAX_UNSAVED_STEPS = 10_000
MAX_OUTLOOK = 2048


class Session:
    def __init__(
        self,
        track: Track,
        strategy: Strategy,
        rules: Rules,
        horizon: Horizon,
        saved: SessionState | None = None,
        joining: Joining | None = None,
    ) -> None:
        """With `saved`, the track must have been restored from `saved.belief`."""
        self.track, self.rules, self.horizon = track, rules, horizon
        self.schedule = Schedule(saved.anchor if saved else 0.0, rules.sample_time)
        self.outbox: list[Downlink] = []
        self.must_save = False
        self.token = -1
        self.closed: Cause | None = None
        self.plan: Plan | None = None
        self._strategy = strategy
        self._held = Held(saved.last_sent, saved.line) if saved else Held()
        self._version = horizon.costs.codec.version
        self.lateness = Lateness(rules, transit := horizon.costs.transit)
        self.timeline = timeline_of(saved, track.next_step, rules, transit)
        self.auditor = Auditor(rules.geometry)
        self._applying: Iterator[None] | None = None
        self._now = 0.0
        self._unsaved_reports = self._unsaved_steps = 0
        self._anchored = False
        self._resumed = saved is not None  # and the sensor has not restarted since
        self._recomputed, self._unknown = (saved.recomputed, saved.unknown) if saved else (0, 0)
        self.sent_boxes = SentBoxes(saved.boxes if saved else ())
        self._gaps: GapAllowance | None = None
        if saved:
            self.token, self.closed = saved.token, saved.closed
            self._anchored = saved.virtual == rules.virtual
            self.must_save = True  # the checkpoint must name the journal before boxes go into it
        epoch = self.schedule.anchor if self._anchored else None
        self._joining = joining or Joining(track, SensorClock(rules.sample_time, epoch))

    @property
    def next_step(self) -> int:
        return self.track.next_step

    @property
    def busy(self) -> bool:
        """Whether a report is partly applied."""
        return self._applying is not None

    @property
    def wake_at(self) -> float:
        if self._applying:
            return self._now
        return self.plan.wake_at if self.plan else math.inf

    def state(self) -> SessionState:
        assert not self.busy
        return SessionState(
            self.track.belief.to_bytes(),
            self._held.last_sent,
            self.token,
            self.closed,
            self._sampling().anchor,
            self.rules.virtual,
            self.sent_boxes.stored(),
            self._recomputed,
            self._unknown,
            self._held.line,
            self._version,
            self.timeline.state() if self.timeline else None,
        )

    def saved(self) -> None:
        self.must_save = False
        self._unsaved_reports = self._unsaved_steps = 0

    def receive(self, message: Hello | Report | Bundle | Ask, now: float) -> None:
        """Act on an uplink. One that breaks the protocol raises ProtocolError, changing nothing."""
        self._now = now
        match message:
            case Report() | Bundle():
                self._take(message, now)
            case Hello():
                self._welcome(message, now)
            case Ask(batch) if batch != self.next_step:
                self._send(Rejoin() if batch > self.next_step else Ack(batch))
            case Ask(_, offset):
                self._ask(offset, now)

    def tick(self, now: float, listeners: int = 1, until: float = -math.inf) -> float:
        """Do one stride of work. `listeners` sensors wait meanwhile, this one included.

        A virtual clock may move on meanwhile, as far as `until`. Returns the new time.
        """
        self._now = now
        if self._applying:
            next(self._applying, None)
        elif self.plan:
            self._now, message = self.plan.stride(now, listeners, until)
            self._send(message)
        return self._now

    def is_overdue(self, now: float) -> bool:
        if self.closed or self.busy:
            return False
        rules = self.rules
        grace = max(rules.sample_time / 2, 2 * rules.timeout_ms / 1000)
        due = self.plan.due if self.plan else self.next_step + rules.delay
        return now > self.schedule.arrival(due) + grace

    def outlook(self, now: float, *, overdue: bool) -> list[Estimate]:
        """Provisional estimates, from the last confirmed step to the present one.

        They assume that the sensor's samples lay in their boxes. An overdue sensor may be dead or
        cut off, and one with a delay may be holding an event back. Their silence means nothing,
        so theirs are predictions alone.
        """
        if self.closed or self.busy:
            return []
        count = min(self.schedule.step_at(now) + 1 - self.next_step, MAX_OUTLOOK)
        if not (plan := self.plan) or overdue or self.rules.delay:
            return self.track.predicted(count)
        return [
            Estimate(plan.silence(offset), plan.after_silence(offset))
            for offset in range(min(count, plan.offered))
        ]

    def _welcome(self, hello: Hello, now: float) -> None:
        if hello.version != self._version:
            raise ProtocolError(f"this run is in wire version {self._version}", Reason.VERSION)
        known = self._sampling() if self._anchored else None
        resume = present = self.next_step
        if hello.token != self.token:
            resume, present = self._joining.start(known, now)
            self._anchor(present, now)
            # A restarted sensor no longer has its old reports, so their steps must be on disk.
            self.must_save = True
            self.token, self.closed, self.plan = hello.token, None, None
            self.sent_boxes, self._resumed = SentBoxes(), False
            self._recomputed = self._unknown = 0
            self.lateness = Lateness(self.rules, self.horizon.costs.transit)
            if self.timeline:
                self.timeline.start(resume, present, now)
        elif not (hello.attempt or self.closed or self._joining.clock.epochs):
            resume, present = self._joining.repeat(known, now)
            self._anchor(present, now)
        self.lateness.greeted(now)
        self.auditor.doubt()
        if self._gaps is None:
            due = max(present, self.schedule.step_at(now) * self._anchored)
            self._gaps = GapAllowance(due, now, self.rules.sample_time, rejoins=bool(hello.attempt))
        self._send(Welcome(hello.attempt, resume, present, self.rules, self._version))

    def _sampling(self) -> Schedule:
        """`schedule` follows the latest report, which may be a retry or part of a backlog."""
        epoch = None if self.rules.virtual else self._joining.clock.likely_epoch
        return self.schedule if epoch is None else Schedule(epoch, self.rules.sample_time)

    def _take(self, message: Report | Bundle, now: float) -> None:
        """Act on reports, of which some or all may be repeats."""
        self._joining.expect(message.first, now)
        next_step, new = self.track.next_step, reports_in(message)
        alone, gap = self.rules.listen_every > 0, new[0].first - next_step
        while new and new[0].first < next_step:
            new = new[1:]
        if gap > MAX_SPAN * alone:
            self._send(Rejoin())
        elif new and (gap > 0 or new[0].first == next_step):
            held = self._held
            if alone and isinstance(message, Bundle) and gap >= 0:
                held = Held(message.box and message.box.level, message.box)
            helds = self._check(new, held)
            newest = new[-1].end - 1 + (message.age if isinstance(message, Bundle) else 0)
            self.lateness.note(new, newest, now)
            self._joining.reported(new, newest, now)
            self._anchor(newest, now)
            # Repeats after a crash come late, so they need the first mark to be on disk.
            is_first_mark = self.timeline is not None and not self.timeline.is_marked
            if self.timeline:  # a live sensor reports its downtime with no regard to the clock
                down_to = any(gap.lost for gap in new[0].gaps) * self._joining.clock.present
                self.timeline.note(next_step, max(newest, down_to - 1), now)
            self._applying = self._apply(new, helds, is_first_mark)
            next(self._applying, None)
        elif message.end <= self.next_step and reports_in(message)[-1].cause in CLOSING:
            self._send(Goodbye(message.end))
        elif alone:
            pass  # a copy, or one that was overtaken and has been counted as lost
        elif message.end > self.next_step:
            raise ProtocolError(f"a report must start at step {self.next_step}")
        elif message.end < self.next_step or self.closed or self._plan_kind().answers_at_once:
            self._send(Ack(message.end))
        else:  # the first answer did not arrive
            self._ask(0, now)

    def _check(self, reports: Sequence[Report], held: Held) -> list[Held]:
        """Returns what the sensor held before each report, and after the last."""
        helds = [held]
        end, unheard = reports[-1].end, reports[0].first - self.track.next_step
        if self.closed and (end > self.next_step or reports[0].cause not in CLOSING):
            raise ProtocolError("this sensor has closed its run")
        for report in reports:
            offered = self._offered() if held is self._held else self._new_plan(held).offered
            check_report(report, self.rules, offered)
            for gap in report.gaps:
                unheard += gap.length
            helds.append(held := held.after(report))
        if unheard and self._gaps:
            self._gaps.spend(unheard, end, self._now)
        return helds

    def _offered(self) -> int:
        """The steps for which the sensor may hold a box."""
        if (self._recomputed or self._unknown) and self._plan_kind().has_boxes:
            return self.rules.max_silence
        plan = self.plan or (self._new_plan(self._held) if self._resumed else None)
        return plan.offered if plan else 0

    def _apply(self, reports: Sequence[Report], helds: list[Held], save: bool) -> Iterator[None]:
        """Confirm the reports' steps, a few a tick, then plan from the last of them."""
        last, rules = reports[-1], self.rules
        closes = last.cause in CLOSING
        self._unsaved_reports += len(reports)
        self._unsaved_steps += last.end - self.track.next_step
        # The sensor may forget an acknowledged report, so an answer can have to wait for a save.
        prompt = self._plan_kind(helds[-1]).answers_at_once
        answered = prompt and not closes and self._unsaved_reports <= rules.keep
        if answered and not rules.listen_every:
            self._send(Ack(last.end))
        while self.track.next_step < reports[0].first:
            self.track.confirm(Evidence(LOST))
            self.auditor.doubt()
            yield
        if helds[0] is not self._held:
            self._held, self.plan = helds[0], None
        for index, report in enumerate(reports, 1):
            yield from self._confirm(report, self.plan or self._new_plan(self._held))
            self._held, self.plan = helds[index], None
        self.must_save = (
            closes
            or save
            or self._unsaved_reports >= rules.keep
            or self._unsaved_steps >= MAX_UNSAVED_STEPS
        )
        if closes:
            self.closed = last.cause
            self._send(Goodbye(last.end))
        else:
            self.plan = self._new_plan(self._held)
            self._send(None if answered or rules.listen_every else self.plan.opening())
        self._applying = None

    def _confirm(self, report: Report, plan: Plan) -> Iterator[None]:
        # The plan's beliefs assume silence at every step, which holds up to the first gap.
        as_planned = min(report.gaps[0].offset, plan.computed) if report.gaps else plan.computed
        said = read_report(report, plan)
        if self._unknown and plan.sends_boxes:
            said = map(without_box, said)
        for offset, evidence in enumerate(said):
            foreseen = offset < as_planned and evidence.status is SILENT
            self.track.confirm(evidence, plan.after_silence(offset) if foreseen else None)
            if offset + 1 < report.count and (offset + 1) % self.track.stride == 0:
                yield
        if not (plan.sends_boxes and (self._unknown or self._recomputed)):
            self.auditor.check(report, plan)
        plan.ended(report.count)
        self.sent_boxes.forget_before(report.end)
        self._recomputed -= self._recomputed > 0
        self._unknown -= self._unknown > 0

    def _ask(self, offset: int, now: float) -> None:
        if self.closed:
            self._send(Ack(self.next_step))
            return
        if self.plan is None:
            self._anchor(self.next_step + offset - 1, now)
            self.plan = self._new_plan(self._held)
        self._send(self.plan.answer(offset))

    def _plan_kind(self, held: Held | None = None) -> type[Plan]:
        return self._strategy.plan if (held or self._held).last_sent else Plan

    def _new_plan(self, held: Held) -> Plan:
        track, last_sent = self.track, held.last_sent or ()
        known = last_sent, self._now, self.sent_boxes.of(track.next_step), held.line
        occasion = Occasion(track, self.rules, self.horizon, self.schedule, *known)
        return self._plan_kind(held)(occasion)

    def _anchor(self, step: int, now: float) -> None:
        self.schedule = Schedule(now - step * self.rules.sample_time, self.rules.sample_time)
        self._anchored = True

    def _send(self, message: Downlink | None) -> None:
        if message:
            self.outbox.append(message)
            if isinstance(message, (Boxes, Predictor)):
                self.sent_boxes.add(message)
