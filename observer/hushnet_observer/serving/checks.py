"""What a report must satisfy, beyond being well formed."""

from hushnet_protocol.messages import FORCED, ProtocolError, Report, Rules

MAX_JUMP = 1_000_000  # steps that a restarted live sensor is told it has missed
MAX_LEAD = 10_000  # lost or missing steps that a sensor may report before their time
CLOCK_ERROR = 0.1  # by which a sensor's clock may run fast


def check_report(report: Report, rules: Rules, offered: int) -> None:
    """The sensor may hold a box for the first `offered` steps."""
    if report.count > rules.max_silence:
        raise ProtocolError(f"a report may cover at most {rules.max_silence} steps")
    if report.value and len(report.value) != rules.geometry.channels:
        raise ProtocolError(f"a sample must have {rules.geometry.channels} values")
    boxed = report.count - (report.cause is FORCED)
    for gap in report.gaps[::-1]:
        if gap.offset + gap.length == boxed and not gap.lacking:
            boxed = gap.offset
    if boxed > offered:
        step = report.first + boxed - 1
        raise ProtocolError(f"step {step} is reported against a box that was never sent")


class GapAllowance:
    """Gaps cost a sensor a few bytes and the observer a row each, so the clock bounds them."""

    def __init__(self, step: int, now: float, period: float, *, rejoins: bool) -> None:
        """`step` is due now. A sensor that `rejoins` may be far past what is stored of it."""
        self._step, self._since, self._period = step, now, period
        self._lead = MAX_LEAD + MAX_JUMP * rejoins

    def spend(self, steps: int, end: int, now: float) -> None:
        """So many steps before `end` are reported as lost or missing."""
        due = self._step + (1 + CLOCK_ERROR) * (now - self._since) / self._period
        early = steps if end - 1 > due else 0
        if early > self._lead:
            raise ProtocolError(
                f"over {MAX_LEAD:,} steps are reported as lost or missing before their time; "
                f"take one sample every {self._period:g} s"
            )
        self._lead -= early
