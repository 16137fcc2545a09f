"""How a case can end."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    SKIPPED = "skipped"  # it needs the known samples
    NOT_RUN = "not run"  # the sensor was no longer there to be asked


@dataclass(frozen=True)
class Outcome:
    case: str
    status: Verdict
    expected: str
    came: str


class Violation(Exception):
    """The sensor did something that the protocol does not allow."""

    def __init__(self, expected: str, came: str) -> None:
        super().__init__(f"expected {expected}; came {came}")
        self.expected = expected
        self.came = came


class CannotRun(Exception):
    """The sensor has stopped, or has run out of samples."""
