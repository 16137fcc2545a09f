"""Periodic sampling: the baseline whose silence says nothing."""

from hushnet_observer.evidence import Evidence, Status
from hushnet_observer.strategies.plan import Plan, Strategy
from hushnet_protocol.messages import Policy

_SKIP = Evidence(Status.SKIPPED)


class Skipping(Plan):
    """The rules' `max_silence` is the period."""

    @property
    def offered(self) -> int:
        return self.occasion.rules.max_silence - 1

    def silence(self, offset: int) -> Evidence:
        return _SKIP


PERIODIC = Strategy(
    "periodic",
    "periodic sampling",
    Policy.PERIODIC,
    Skipping,
    idea="The sensor sends samples at a fixed period and skips the others, so there are no boxes "
    "and silence says nothing.",
    open_loop=True,
    skips=True,
    keys=("every",),
)
