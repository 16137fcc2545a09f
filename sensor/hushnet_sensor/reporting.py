"""The sensor's reports: the one that it is making, and those that it may have to send again."""

import itertools
from collections import deque
from collections.abc import Callable

from hushnet_protocol.geometry import Vector
from hushnet_protocol.limits import MAX_BUNDLE, MAX_SPAN
from hushnet_protocol.messages import CLOSING, Bundle, Cause, Gap, Line, Report


class Draft:
    """The report in the making. It covers the steps from `first` to `end - 1`."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.count = 0
        self.gaps: list[Gap] = []

    def skip(self, length: int, *, lost: bool = False, lacking: int = 0) -> None:
        """Add steps that were compared with no box, or not in the `lacking` channels."""
        last = self.gaps[-1] if self.gaps else None
        if last and last[2:] == (lost, lacking) and last.offset + last.length == self.count:
            self.gaps[-1] = last._replace(length=last.length + length)
        else:
            self.gaps.append(Gap(self.count, length, lost, lacking))
        self.count += length

    def finish(self, cause: Cause, value: Vector | None, line: Line | None) -> Report:
        return Report(cause, self.first, self.count, tuple(self.gaps), value, line)


class Backlog:
    """Reports that await an answer, and answered ones that a restarted observer may lack."""

    def __init__(self) -> None:
        self.open: deque[Report] = deque()
        self._kept: deque[Report] = deque()
        self._boxes: dict[int, Line | None] = {}  # of each open report's silence, by its first step

    @property
    def oldest(self) -> Report | None:
        reports = self._kept or self.open
        return reports[0] if reports else None

    @property
    def is_closing(self) -> bool:
        return bool(self.open) and self.open[0].cause in CLOSING

    def add(self, report: Report, box: Line | None) -> None:
        self.open.append(report)
        self._boxes[report.first] = box

    def acknowledge(self, end: int) -> None:
        while self.open and self.open[0].first < end:
            self._kept.append(report := self.open.popleft())
            self._boxes.pop(report.first, None)

    def bundle(self, next_step: int, with_box: bool, fits: Callable[[Bundle], bool]) -> Bundle:
        """The oldest open report, and as many more as may share its message."""
        oldest, *others = itertools.islice(self.open, MAX_BUNDLE)
        reports = [oldest]
        reports += (
            r for r in others if r.cause not in CLOSING and r.end - oldest.first <= MAX_SPAN
        )
        box = self._boxes.get(oldest.first) if with_box else None
        while True:
            bundle = Bundle(tuple(reports), next_step - reports[-1].end, box)
            if len(reports) == 1 or fits(bundle):
                return bundle
            reports.pop()

    def rewind(self, resume: int, end: int, keep: int) -> bool:
        """Reopen the reports of the steps from `resume` to `end - 1`, to be sent again.

        False if the oldest kept report starts after `resume`. Then all reports are forgotten.
        """
        reports = [*(self._kept if keep else ()), *self.open]
        again = [each for each in reports if each.first >= resume or each.cause in CLOSING]
        reaches_back = resume >= end or bool(again and again[0].first == resume)
        if not reaches_back:
            reports, again, self._boxes = [], [], {}
        self._kept = deque(reports[: len(reports) - len(again)], maxlen=keep)
        self.open = deque(again)
        return reaches_back
