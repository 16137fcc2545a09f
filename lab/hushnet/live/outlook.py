"""A sensor's provisional estimates, computed a little at a time."""

import time

from hushnet.live.history import HISTORY
from hushnet_observer.estimators.interface import Belief
from hushnet_observer.fusion.feed import SensorFeed
from hushnet_observer.fusion.shared_track import Fused, SharedTrack
from hushnet_observer.serving.roster import Member
from hushnet_observer.track import Estimate

OUTLOOK_TIME = 0.002  # seconds of filtering for one look; the next one goes on from there
OUTLOOK_STRIDE = 4
MAX_PREDICTED = HISTORY // 2  # steps for an overdue sensor; each one's belief is kept


class Outlook:
    """Only the hub's thread may use this."""

    def __init__(self, member: Member) -> None:
        self.member = member
        self._from: tuple[int, bool] | None = None
        self._to = 0

    def at(self, now: float) -> list[Estimate]:
        session, overdue = self.member.session, self.member.reported_overdue
        present = self._present(now)
        if overdue or session.rules.delay:
            present = min(present, session.next_step + MAX_PREDICTED - 1)
        elif session.plan:
            present = min(present, session.next_step + session.plan.offered - 1)
        if self._from != (session.next_step, overdue):
            self._from, self._to = (session.next_step, overdue), session.next_step
        deadline = time.perf_counter() + OUTLOOK_TIME
        while True:
            self._to = min(self._to + OUTLOOK_STRIDE, present)
            estimates = session.outlook(session.schedule.arrival(self._to + 0.5), overdue=overdue)
            if self._to == present or time.perf_counter() > deadline:
                return estimates

    def _present(self, now: float) -> int:
        session, clock = self.member.session, self.member.clock(now)
        if session.rules.virtual:
            # A paced sensor's virtual clock stops just after an unsent sample, before a report of
            # it could have arrived. Look that far ahead, so that the step is drawn.
            clock += session.horizon.costs.round_trip
        return session.schedule.step_at(clock)


class SharedOutlook(Outlook):
    """Those of a track that several sensors feed, from its first step that is not final."""

    def __init__(self, member: Member, shared: SharedTrack) -> None:
        super().__init__(member)
        self._shared = shared
        self._known: dict[int, tuple[Belief, Fused]] = {}  # each with the belief before it

    def at(self, now: float) -> list[Estimate]:
        shared, known = self._shared, self._known
        end = min(max(self._present(now) + 1, shared.lead), shared.lead + MAX_PREDICTED)
        deadline, new = time.perf_counter() + OUTLOOK_TIME, 0
        steps, self._known = shared.as_expected(), {}
        for step in range(shared.next_step + len(steps), end):
            before, said = (
                steps[-1].estimate.belief if steps else shared.belief,
                shared.expected(step),
            )
            basis, fused = known.get(step, (None, None))
            if not (fused and basis is before and fused.said == said):
                if (new := new + 1) > OUTLOOK_STRIDE and time.perf_counter() > deadline:
                    break
                fused = shared.after(before, said)
            self._known[step] = before, fused
            steps.append(fused)
        return [each.estimate for each in steps]


def outlook_of(member: Member) -> Outlook:
    track = member.session.track
    return SharedOutlook(member, track.shared) if isinstance(track, SensorFeed) else Outlook(member)
