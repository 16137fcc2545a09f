"""A fused sensor's session, which keeps it in step with the others if a welcome is lost."""

from dataclasses import replace

from hushnet_observer.fusion.feed import SensorFeed
from hushnet_observer.serving.checks import MAX_JUMP
from hushnet_observer.serving.session import Session
from hushnet_protocol.messages import Ask, Bundle, Hello, Report, Welcome, reports_in


class FusedSession(Session):
    """A sensor starts to sample when a welcome reaches it, so each welcome has the present step.

    An earlier one may only be slow, so no step is given up until the first report shows which came.
    """

    track: SensorFeed
    _told = 0  # the latest step at which a repeated welcome has let it start

    def receive(self, message: Hello | Report | Bundle | Ask, now: float) -> None:
        feed, token = self.track, self.token
        is_starting = not (self.closed or feed.clock.epochs)
        reports = reports_in(message) if isinstance(message, Report | Bundle) else ()
        if is_starting and reports and reports[0].first <= self._told:
            feed.skip_to(reports[0].first, now)
        super().receive(message, now)
        if self.rules.virtual or not isinstance(message, Hello):
            return
        if self.token != token:
            self._told = 0
        elif is_starting and not message.attempt:
            self._bring_up_to_date(now)
        else:
            return
        welcome = self.outbox[-1]
        # Where the two differ, only a report shows whether the sensor is live or replays a file.
        if isinstance(welcome, Welcome) and welcome.resume == welcome.present:
            feed.clock.welcomed = self.schedule.anchor

    def _bring_up_to_date(self, now: float) -> None:
        welcome = self.outbox.pop()
        assert isinstance(welcome, Welcome)
        resume = present = self.track.step_to_join(now)
        if self._present > self.next_step:  # it goes by its own schedule from before a restart
            on_schedule = self.schedule.step_at(now + self.rules.sample_time / 2)
            present = min(max(present, on_schedule), resume + MAX_JUMP)
        self._anchor(present, now)
        self._told = max(self._told, resume)
        self.outbox.append(replace(welcome, resume=resume, present=present))
