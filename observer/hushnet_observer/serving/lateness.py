"""How long events take from their sample to the observer, by the observer's clock alone."""

import math

from hushnet_protocol.messages import Bundle, Report, Rules, reports_in

DRIFT = 200e-6  # by which a real sensor's clock may run slow, and not be taken for a delay


class Lateness:
    """The promptest message so far shows when steps are sampled, and the others are set against it.

    Both marks are a time of arrival, less the time from step 0 to the step concerned.
    """

    def __init__(self, rules: Rules, transit: float) -> None:
        """`transit` is the time that the promptest message is taken to have needed."""
        self.worst = 0.0  # seconds
        self._period, self._transit = rules.sample_time, transit
        self._drift = 0.0 if rules.virtual else DRIFT
        self._promptest, self._latest = math.inf, -math.inf
        self._heard_at = math.inf

    def note(self, message: Report | Bundle, first: int, now: float) -> None:
        """A message has come, whose steps are new from `first` on."""
        drifted, self._heard_at = self._drift * max(now - self._heard_at, 0.0), now
        newest = message.end - 1 + (message.age if isinstance(message, Bundle) else 0)
        self._promptest = min(self._promptest + drifted, now - newest * self._period)
        self._latest -= drifted
        for report in reports_in(message):
            if report.value and report.first >= first:
                self._latest = max(self._latest, now - (report.end - 1) * self._period)
                break
        self.worst = max(self.worst, self._latest - self._promptest + self._transit)
