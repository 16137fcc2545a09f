"""The observer's state machine for one sensor. It has no socket, clock or file.

The caller gives it a message while it is not `busy`, and calls `tick` at `wake_at`. Each call does
about one filter step, so no sensor can hold up another. After each call the caller takes the
track's final steps, journals the new `sent_boxes`, saves `state()` if it `must_save`, and only then
sends what is in `outbox`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from hushnet_observer.evidence import Status
from hushnet_observer.horizons import Horizon
from hushnet_observer.serving.reading_reports import read_report, without_box
from hushnet_observer.serving.sent_boxes import SentBoxes
from hushnet_observer.strategies.plan import Occasion, Plan, Schedule, Strategy
from hushnet_observer.track import Estimate, Track
from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import (
    CLOSING,
    Ack,
    Ask,
    Boxes,
    Cause,
    Downlink,
    Goodbye,
    Hello,
    Predictor,
    ProtocolError,
    Rejoin,
    Report,
    Rules,
    Welcome,
)

MAX_JUMP = 1_000_000  # steps that a restarted live sensor is told it has missed
MAX_LEAD = 10_000  # lost or missing steps that a sensor may report before their time
CLOCK_ERROR = 0.1  # by which a sensor's clock may run fast
MAX_UNSAVED_STEPS = 10_000
MAX_OUTLOOK = 2048


@dataclass(frozen=True)
class SessionState:
    """What a checkpoint keeps of a session, so that it can resume after a restart."""

    belief: bytes
    last_sent: Vector | None
    token: int
    closed: Cause | None
    anchor: float
    virtual: bool
    boxes: list[bytes] = field(default_factory=list)  # that the sensor holds
    # So many further reports may rest on boxes that were sent and not stored.
    recomputed: int = 0  # by the first release, whose boxes follow from the belief
    unknown: int = 0  # in a journal that is lost


class Session:
    def __init__(
        self,
        track: Track,
        strategy: Strategy,
        rules: Rules,
        horizon: Horizon,
        saved: SessionState | None = None,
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
        self._last_sent: Vector | None = None
        self._applying: Iterator[None] | None = None
        self._now = 0.0
        self._unsaved_reports = self._unsaved_steps = 0
        self._anchored = False
        self._resumed = saved is not None  # and the sensor has not restarted since
        self._recomputed, self._unknown = (saved.recomputed, saved.unknown) if saved else (0, 0)
        self.sent_boxes = SentBoxes(saved.boxes if saved else ())
        self._joined: tuple[int, float] | None = None  # the step that was due, and the time
        self._lead = MAX_LEAD
        if saved:
            self._last_sent, self.token, self.closed = saved.last_sent, saved.token, saved.closed
            self._anchored = saved.virtual == rules.virtual
            self.must_save = True  # the checkpoint must name the journal before boxes go into it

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
            self._last_sent,
            self.token,
            self.closed,
            self.schedule.anchor,
            self.rules.virtual,
            self.sent_boxes.stored(),
            self._recomputed,
            self._unknown,
        )

    def saved(self) -> None:
        self.must_save = False
        self._unsaved_reports = self._unsaved_steps = 0

    def receive(self, message: Hello | Report | Ask, now: float) -> None:
        """Act on an uplink. One that breaks the protocol raises ProtocolError, changing nothing."""
        self._now = now
        match message:
            case Hello():
                self._welcome(message, now)
            case Report(first=first) | Ask(batch=first) if first > self.next_step:
                self._send(Rejoin())
            case Report() if message.first == self.next_step:
                self._check(message)
                self._applying = self._apply(message)
                self.tick(now)
            case Report() if message.end > self.next_step:
                raise ProtocolError(f"a report must start at step {self.next_step}")
            case Report() if message.cause in CLOSING:
                self._send(Goodbye(message.end))
            case Report(end=batch) | Ask(batch=batch) if batch < self.next_step:
                self._send(Ack(batch))
            case Report():
                self._repeat(message, now)
            case Ask(_, offset):
                self._ask(offset, now)

    def tick(self, now: float, listeners: int = 1) -> None:
        """Do one step of work. `listeners` sensors wait meanwhile, this one included."""
        self._now = now
        if self._applying:
            next(self._applying, None)
        elif self.plan:
            self._send(self.plan.tick(now, listeners))

    def is_overdue(self, now: float) -> bool:
        if self.closed or self.busy:
            return False
        rules = self.rules
        grace = max(rules.sample_time / 2, 2 * rules.timeout_ms / 1000)
        return now > self.schedule.arrival(self.plan.due if self.plan else self.next_step) + grace

    def outlook(self, now: float, *, overdue: bool) -> list[Estimate]:
        """Provisional estimates, from the last confirmed step to the present one.

        They assume that the sensor's samples lay in their boxes. An overdue sensor may be dead or
        cut off, so its silence means nothing, and they are predictions alone.
        """
        if self.closed or self.busy:
            return []
        count = min(self.schedule.step_at(now) + 1 - self.next_step, MAX_OUTLOOK)
        if not (plan := self.plan) or overdue:
            return self.track.predicted(count)
        return [
            Estimate(plan.silence(offset), plan.after_silence(offset))
            for offset in range(min(count, plan.offered))
        ]

    def _welcome(self, hello: Hello, now: float) -> None:
        present = self.next_step
        if hello.token != self.token:
            if self._anchored:
                missed = self.schedule.step_at(now) + 1 - self.next_step
                present += min(max(missed, 0), MAX_JUMP)
            # A restarted sensor no longer has its old reports, so their steps must be on disk.
            self.must_save = True
            self.token, self.closed, self.plan = hello.token, None, None
            self.sent_boxes, self._resumed = SentBoxes(), False
            self._recomputed = self._unknown = 0
            self._anchor(present, now)
        if self._joined is None:
            self._joined = max(present, self.schedule.step_at(now) * self._anchored), now
            # A sensor that rejoins has been running, and may be far past what is stored of it.
            self._lead += MAX_JUMP * bool(hello.attempt)
        self._send(Welcome(hello.attempt, self.next_step, present, self.rules))

    def _check(self, report: Report) -> None:
        rules = self.rules
        if self.closed and (report.count or report.cause not in CLOSING):
            raise ProtocolError("this sensor has closed its run")
        if report.count > rules.max_silence:
            raise ProtocolError(f"a report may cover at most {rules.max_silence} steps")
        if report.value and len(report.value) != rules.geometry.channels:
            raise ProtocolError(f"a sample must have {rules.geometry.channels} values")
        boxed = report.count - (report.cause is Cause.FORCED)
        for gap in reversed(report.gaps):
            if gap.offset + gap.length == boxed:
                boxed = gap.offset
        if boxed > self._offered():
            step = report.first + boxed - 1
            raise ProtocolError(f"step {step} is reported against a box that was never sent")
        if (early := self._early_gaps(report)) > self._lead:
            raise ProtocolError(
                f"over {MAX_LEAD:,} steps are reported as lost or missing before their time; "
                f"take one sample every {rules.sample_time:g} s"
            )
        self._lead -= early

    def _offered(self) -> int:
        """The steps for which the sensor may hold a box."""
        if (self._recomputed or self._unknown) and self._plan_kind().has_boxes:
            return self.rules.max_silence
        plan = self.plan or (self._new_plan() if self._resumed else None)
        return plan.offered if plan else 0

    def _early_gaps(self, report: Report) -> int:
        """Gaps cost a sensor a few bytes and the observer a row each, so the clock bounds them."""
        if not report.gaps or self._joined is None:
            return 0
        step, then = self._joined
        due = step + (1 + CLOCK_ERROR) * (self._now - then) / self.rules.sample_time
        return sum(gap.length for gap in report.gaps) if report.end - 1 > due else 0

    def _apply(self, report: Report) -> Iterator[None]:
        """Confirm the report's steps, one a tick, then plan from the last of them."""
        plan = self.plan or self._new_plan()
        self._last_sent = report.value or self._last_sent
        answered = self._plan_kind().answers_at_once and report.cause not in CLOSING
        if answered:
            self._send(Ack(report.end))
        self._anchor(report.end - 1, self._now)
        # The plan's beliefs assume silence at every step, which holds up to the first gap.
        as_planned = min(report.gaps[0].offset if report.gaps else report.count, plan.computed)
        said = read_report(report, plan)
        if self._unknown and plan.sends_boxes:
            said = map(without_box, said)
        for offset, evidence in enumerate(said):
            foreseen = offset < as_planned and evidence.status is Status.SILENT
            self.track.confirm(evidence, plan.after_silence(offset) if foreseen else None)
            if offset + 1 < report.count:
                yield
        plan.ended(report.count)
        self.sent_boxes.forget_before(report.end)
        self._recomputed, self._unknown = max(self._recomputed - 1, 0), max(self._unknown - 1, 0)
        self._unsaved_reports += 1
        self._unsaved_steps += report.count
        self.must_save = (
            report.cause in CLOSING
            or self._unsaved_reports >= self.rules.keep
            or self._unsaved_steps >= MAX_UNSAVED_STEPS
        )
        if report.cause in CLOSING:
            self.closed, self.plan = report.cause, None
            self._send(Goodbye(report.end))
        else:
            self.plan = self._new_plan()
            self._send(None if answered else self.plan.opening())
        self._applying = None

    def _repeat(self, report: Report, now: float) -> None:
        """Answer the latest report again, since the first answer did not arrive."""
        if self.closed or self._plan_kind().answers_at_once:
            self._send(Ack(report.end))
        else:
            self._ask(0, now)

    def _ask(self, offset: int, now: float) -> None:
        if self.closed:
            self._send(Ack(self.next_step))
            return
        if self.plan is None:
            self._anchor(self.next_step + offset - 1, now)
            self.plan = self._new_plan()
        self._send(self.plan.answer(offset))

    def _plan_kind(self) -> type[Plan]:
        return self._strategy.plan if self._last_sent else Plan

    def _new_plan(self) -> Plan:
        last_sent, sent_before = self._last_sent or (), self.sent_boxes.of(self.next_step)
        occasion = Occasion(
            self.track, self.rules, self.horizon, self.schedule, last_sent, self._now, sent_before
        )
        return self._plan_kind()(occasion)

    def _anchor(self, step: int, now: float) -> None:
        self.schedule = Schedule(now - step * self.rules.sample_time, self.rules.sample_time)
        self._anchored = True

    def _send(self, message: Downlink | None) -> None:
        if message:
            self.outbox.append(message)
            if isinstance(message, Boxes | Predictor):
                self.sent_boxes.add(message)
