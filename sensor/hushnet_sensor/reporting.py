"""The sensor's reports: the one that it is making, and those that it may have to send again."""

from collections import deque

from hushnet_protocol.geometry import Vector
from hushnet_protocol.messages import CLOSING, Cause, Gap, Report


class Draft:
    """The report in the making. It covers the steps from `first` to `end - 1`."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.count = 0
        self.gaps: list[Gap] = []

    @property
    def end(self) -> int:
        return self.first + self.count

    def skip(self, length: int, *, lost: bool) -> None:
        """Add steps that were compared with no box."""
        last = self.gaps[-1] if self.gaps else None
        if last and last.lost == lost and last.offset + last.length == self.count:
            self.gaps[-1] = Gap(last.offset, last.length + length, lost)
        else:
            self.gaps.append(Gap(self.count, length, lost))
        self.count += length

    def finish(self, cause: Cause, value: Vector | None) -> Report:
        return Report(cause, self.first, self.count, tuple(self.gaps), value)


class Backlog:
    """Reports that await an answer, and answered ones that a restarted observer may lack."""

    def __init__(self) -> None:
        self.open: deque[Report] = deque()
        self._kept: deque[Report] = deque()

    @property
    def oldest(self) -> Report | None:
        reports = self._kept or self.open
        return reports[0] if reports else None

    @property
    def is_closing(self) -> bool:
        return bool(self.open) and self.open[0].cause in CLOSING

    def acknowledge(self) -> None:
        self._kept.append(self.open.popleft())

    def rewind(self, resume: int, end: int, keep: int) -> bool:
        """Reopen the reports of the steps from `resume` to `end - 1`, to be sent again.

        False if the oldest kept report starts after `resume`. Then all reports are forgotten.
        """
        reports = [*self._kept, *self.open]
        again = [each for each in reports if each.first >= resume or each.cause in CLOSING]
        reaches_back = resume >= end or bool(again and again[0].first == resume)
        if not reaches_back:
            reports, again = [], []
        self._kept = deque(reports[: len(reports) - len(again)], maxlen=keep)
        self.open = deque(again)
        return reaches_back
