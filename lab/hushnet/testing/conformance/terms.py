"""What the options and the sensor itself have said, and the rules and samples that follow."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from hushnet.testing.conformance.oracle import Rows
from hushnet.testing.conformance.samples import make_rows, shape
from hushnet.testing.conformance.syllabus import SEVERAL, Case, Sitting
from hushnet_protocol.messages import WITH_LINE, Abilities, Policy, Rules, Tuning

SAMPLE_TIME = 0.01
# With --run a sensor starts fast, and is slowed down only if it loses samples.
FASTEST, SLOWER, SLOWEST = 0.001, 4, 0.25
TIMEOUT, TIMEOUT_BY_HAND, BRISK_TIMEOUT = 0.03, 0.2, 0.015
QUIET, QUIET_BY_HAND = 0.3, 2.0  # seconds without a message, after which a sensor has stopped
LIFETIME = 600.0  # so long that no bridge drops a message, and no report has a short number
TUNING = Tuning(damping=960, level_gain=600, slope_gain=300, window=6, edge=2)


@dataclass
class Terms:
    command: str | None = None  # it starts the sensor
    samples: Path | None = None  # the user's own place for the file
    channels: int | None = None  # None leaves it to the examiner, or to the sensor's hello
    sample_time: float | None = None  # None leaves it to the examiner
    wait: float = 60.0  # seconds for the sensor to come
    timeout: float = 20.0  # seconds for each of its moves
    # These are learnt from the sensor.
    abilities: Abilities | None = None
    round_trip: float = math.inf
    slowed: Counter[str] = field(default_factory=Counter)  # how often, for each sitting

    @property
    def knows_samples(self) -> bool:
        return bool(self.samples) or "{samples}" in (self.command or "")

    @property
    def quiet(self) -> float:
        return max(QUIET, 2 * self._slowness) if self.command else QUIET_BY_HAND

    @property
    def settling(self) -> float:
        """The seconds in which the link empties."""
        return max(self._slowness, 0.002)

    def period(self, sitting: Sitting) -> float:
        if not self._sets_pace:
            return self.sample_time or SAMPLE_TIME
        fastest = max(FASTEST, round(self._slowness / 12, 3)) / sitting.haste
        return fastest * float(SLOWER ** self.slowed[sitting.name])

    def can_slow_down(self, sitting: Sitting) -> bool:
        return self._sets_pace and self.period(sitting) < SLOWEST

    def channels_in(self, sitting: Sitting) -> int:
        return self.channels or (SEVERAL if sitting.several else 1)

    def rules(self, sitting: Sitting, policy: Policy, *, compact: bool) -> Rules:
        least = BRISK_TIMEOUT if sitting.brisk else TIMEOUT if self.command else TIMEOUT_BY_HAND
        timeout = max(least, self._slowness)
        return Rules(
            run=1,
            sample_time=self.period(sitting),
            virtual=False,
            policy=policy,
            max_silence=sitting.max_silence,
            keep=0 if sitting.listen_every else sitting.keep,
            timeout_ms=math.ceil(1000 * timeout),
            geometry=shape(
                self.channels_in(sitting),
                compact=compact,
                known=self.knows_samples,
                angles=sitting.angles,
                weighted=sitting.weighted,
            ),
            lifetime_ms=math.ceil(1000 * (3 * timeout if sitting.short_lived else LIFETIME)),
            delay=sitting.delay,
            listen_every=sitting.listen_every,
            tuning=TUNING if policy in WITH_LINE else Tuning(),
        )

    def rows(self, sitting: Sitting, rules: Rules) -> Rows | None:
        if not self.knows_samples:
            return None
        return make_rows(rules, sitting.steps, sitting.lacks, sitting.signal, sitting.fitted)

    def undeclared(self, policy: Policy) -> str | None:
        if self.abilities and policy not in self.abilities.policies:
            return f"the sensor does not declare policy {policy:d}"
        if self.abilities and policy is Policy.PUSHED and not self.abilities.boxes:
            return "the sensor declares no room for a box"
        return None

    def obstacle(self, sitting: Sitting, case: Case, policy: Policy) -> str | None:
        """Why the case cannot be played, if that is known beforehand."""
        if why := self.undeclared(policy):
            return why
        if case.needs_samples and not self.knows_samples:
            return "it needs {samples} in --run" if self.command else "it needs --samples"
        if sitting.several and self.channels == 1:
            return "the sensor has one channel"
        if sitting.piped and "{samples}" not in (self.command or ""):
            return "it needs {samples} in --run"
        return None

    @property
    def _sets_pace(self) -> bool:
        return bool(self.command and self.knows_samples and not self.sample_time)

    @property
    def _slowness(self) -> float:
        """A time-out that the link can keep."""
        return 3 * self.round_trip if self.round_trip < math.inf else 0.0
