"""How long events take from their sample to the observer, by the observer's clock alone."""

import math
from collections.abc import Sequence

from hushnet_protocol.messages import Report, Rules

DRIFT = 200e-6  # by which a real sensor's clock may run slow, and not be taken for a delay


class Lateness:
    """The promptest message so far shows when steps are sampled, and the others are set against it.

    Both marks are a time of leaving or arrival, less the time from step 0 to the step concerned.
    """

    def __init__(self, rules: Rules, transit: float) -> None:
        """`transit` is the time that a message needs from a sleeping radio."""
        self.worst = 0.0  # seconds
        self._period, self._transit = rules.sample_time, transit
        self._drift = 0.0 if rules.virtual else DRIFT
        self._promptest, self._latest = math.inf, -math.inf
        self._heard_at = math.inf

    def greeted(self, now: float) -> None:
        """A hello has come, so the radio is awake."""
        self._drift_to(now)

    def note(self, reports: Sequence[Report], newest: int, now: float) -> None:
        """New reports have come, from a sensor that had taken the sample of step `newest`."""
        # A message hard on the heels of another found the radio awake, and was half a round trip.
        pause = self._drift_to(now)
        left_at = now - (self._transit if pause >= self._transit else pause / 2)
        if (mark := left_at - newest * self._period) < self._promptest:
            self._promptest = mark
        for report in reports:
            if report.value:
                if (mark := now - (report.end - 1) * self._period) > self._latest:
                    self._latest = mark
                break
        if self._latest - self._promptest > self.worst:
            self.worst = self._latest - self._promptest

    def _drift_to(self, now: float) -> float:
        """Returns the time since the last message."""
        pause = now - self._heard_at if now > self._heard_at else 0.0
        self._heard_at = now
        self._promptest += self._drift * pause
        self._latest -= self._drift * pause
        return pause
