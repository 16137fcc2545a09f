"""One sensor's side of a `SharedTrack`. To its session it is a track like any other."""

from collections import deque
from dataclasses import astuple, dataclass
from typing import Any

from hushnet_observer.estimators.interface import Belief, Estimator, Trigger
from hushnet_observer.evidence import NO_SAMPLE, Evidence, Status
from hushnet_observer.fusion.shared_track import SharedTrack
from hushnet_observer.fusion.view import SensorView
from hushnet_observer.serving.sensor_clock import SensorClock
from hushnet_observer.serving.session import Session
from hushnet_observer.serving.session_state import SessionState
from hushnet_observer.track import UNHEARD, Estimate, Track
from hushnet_protocol.messages import Cause

_LOST = Evidence(Status.LOST)


@dataclass
class Late:
    """What a sensor reported of steps that were final already."""

    reports: int = 0
    samples: int = 0


class SensorFeed(Track):
    """Its `final` steps are those that its own sensor has confirmed. Their beliefs mean nothing."""

    def __init__(self, shared: SharedTrack, name: str, placer: Estimator, trigger: Trigger) -> None:
        self.shared = shared
        self._belief: Belief | None = None
        super().__init__(SensorView(shared, name, placer), trigger)
        self.session: Session | None = None  # while its sensor is served
        self.has_ended = False
        self._token = -1  # of its last session
        self.late = Late()
        self.is_counted_late = False  # its latest report
        self.skipped = 0  # steps that a restarted sensor was told to leave out, not taken yet
        self.clock = SensorClock(shared.waiting.period)
        self.shift = 0.0  # from its virtual clock to the shared one
        self._open: deque[Evidence] = deque()  # of the open steps that it has confirmed
        self._due_before = 0  # in an earlier session
        shared.feeds[name] = self

    @property
    def belief(self) -> Belief:
        """A late sensor's belief parts from the shared one, and goes on with its evidence alone."""
        self._belief = self._belief or self.shared.belief_at(self.next_step - 1)
        return self._belief

    @belief.setter
    def belief(self, belief: Belief) -> None:
        self._belief = belief

    @property
    def token(self) -> int:
        return self.session.token if self.session else self._token

    @property
    def due(self) -> int:
        """The step by which the sensor must report."""
        waiting, plan = self.shared.waiting, self.session and self.session.plan
        if waiting.for_heartbeat:
            return self.next_step + waiting.span - 1
        delay = self.session.rules.delay if self.session else 0
        return max(plan.due if plan else self.next_step + delay, self._due_before)

    def leave(self) -> None:
        """Its session is over. The wait for the sensor goes on as it was."""
        self._due_before, self._token, self.session = self.due, self.token, None

    def confirm(self, evidence: Evidence, foreseen: Belief | None = None) -> None:
        shared, step = self.shared, self.next_step
        if step >= shared.next_step:
            self._open.append(evidence)
        elif evidence.value or evidence.centre:
            self.late.samples += 1
            self.late.reports += not self.is_counted_late
            self.is_counted_late = True
        is_behind = step + 1 < shared.next_step
        self._belief = self.estimator.update(self.belief, evidence) if is_behind else None
        self.final.append(Estimate(evidence, shared.belief))
        self.next_step += 1
        self._predicted.clear()
        shared.open_to(self.next_step, step)

    def confirmed(self, step: int) -> Evidence:
        """What the sensor has said of a step, if that is open."""
        first = self.shared.next_step
        return self._open[step - first] if first <= step < self.next_step else UNHEARD

    def expected(self, step: int) -> Evidence:
        """What the sensor has said of an open or a coming step, or else its box there."""
        if step < self.next_step:
            return self.confirmed(step)
        session, is_late = self.session, self.next_step < self.shared.next_step
        # A sensor that is late, or may be holding an event back, says nothing by its silence.
        plan = session.plan if session and not (is_late or session.rules.delay) else None
        if plan and step - plan.batch < plan.placed:
            return plan.silence(step - plan.batch)
        return NO_SAMPLE if self.has_ended else UNHEARD

    def final_word(self) -> Evidence:
        """Its evidence of the step that is becoming final."""
        if self._open:
            return self._open.popleft()
        if self.next_step == self.shared.next_step:
            self._belief = self.shared.belief
        return NO_SAMPLE if self.has_ended else _LOST

    def skip_to(self, start: int, now: float) -> None:
        """The steps before the sensor's start are lost."""
        assert self.session is not None
        shared = self.shared
        if start > self.next_step:
            self._open.extend([_LOST] * (start - max(self.next_step, shared.next_step)))
            if not self.session.rules.virtual:
                shared.now = max(shared.now, now)
            shared.open_to(start, self.next_step)
            self.skipped += start - self.next_step
            self.next_step, self._belief = start, None

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps, beside the session's state."""
        return {
            "open": [(status.value, value, centre) for status, value, centre in self._open],
            "late": astuple(self.late),
            "shift": self.shift,
            **self.clock.state(),
        }

    def load(self, state: dict[str, Any], saved: SessionState) -> None:
        self.belief, self._token = self.estimator.restore(saved.belief), saved.token
        self.next_step, self.has_ended = self.belief.step + 1, saved.closed is Cause.END
        self._open = deque(
            Evidence(Status(status), value and tuple(value), centre and tuple(centre))
            for status, value, centre in state["open"]
        )
        self.late, self.shift = Late(*state["late"]), state["shift"]
        self.clock.load(state)
        self.shared.open_to(self.next_step, self.shared.next_step)
