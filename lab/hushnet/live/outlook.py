"""A sensor's provisional estimates, computed a little at a time."""

import time

from hushnet.live.history import HISTORY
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
        if self._from != (session.next_step, overdue):
            self._from, self._to = (session.next_step, overdue), session.next_step
        deadline = time.perf_counter() + OUTLOOK_TIME
        while True:
            self._to = min(self._to + OUTLOOK_STRIDE, present)
            estimates = session.outlook(session.schedule.arrival(self._to + 0.5), overdue=overdue)
            if self._to == present or time.perf_counter() > deadline:
                return estimates
