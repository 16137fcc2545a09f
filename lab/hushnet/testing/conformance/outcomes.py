"""How a case can end."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    SKIPPED = "skipped"  # the protocol lets the sensor do without, or the options rule it out
    NOT_RUN = "not run"  # the sensor was no longer there to be asked


@dataclass(frozen=True)
class Outcome:
    case: str
    status: Verdict
    expected: str
    came: str
    strategy: str
    seconds: float = 0.0
    output: str = ""  # the end of what the sensor had printed, if the case is bad

    @property
    def is_bad(self) -> bool:
        return self.status in (Verdict.FAIL, Verdict.NOT_RUN)


class Violation(Exception):
    """The sensor did something that the protocol does not allow."""

    def __init__(self, expected: str, came: str) -> None:
        super().__init__(f"expected {expected}; came {came}")
        self.expected = expected
        self.came = came


class Overdue(Violation):
    """A message that was due did not come."""


class CannotRun(Exception):
    """The sensor has stopped, or has run out of samples."""


class Unchecked(Exception):
    """The sensor broke no rule, but did not show what the case looks for."""


class Outpaced(Unchecked):
    """The samples came too fast for the sensor or its link to show it."""
