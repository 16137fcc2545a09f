"""Boxes whose verdicts are known beforehand, and the check of a report against them."""

from collections.abc import Sequence

from hushnet.testing.conformance.line import describe
from hushnet.testing.conformance.outcomes import Violation
from hushnet.testing.conformance.samples import AnySamples
from hushnet_protocol.geometry import CELLS_PER_DELTA, Cells
from hushnet_protocol.messages import Boxes, Cause, Report

MAX_SILENCE = 12
INSIDE, OUTSIDE = CELLS_PER_DELTA - 1, CELLS_PER_DELTA + 1


class Batch:
    def __init__(self, samples: AnySamples, first: int, shifts: Sequence[int]) -> None:
        """Each box's centre lies `shifts` cells from its sample, in one channel after another."""
        self.first = first
        self._samples = samples
        self._shifts = shifts
        self._sent: set[int] = set()

    def part(self, start: int = 0, stop: int | None = None) -> Boxes:
        """With no `stop`, the rest of the batch."""
        cells = tuple(map(self._cells, range(len(self._shifts))[start:stop]))
        return Boxes(self.first, start, stop is None, cells)

    def note_sent(self, part: Boxes) -> None:
        if part.batch == self.first:
            self._sent.update(range(part.offset, part.offset + len(part.cells)))

    def check(self, report: Report) -> None:
        came, channels = describe(report), self._samples.geometry.channels
        if report.first != self.first:
            raise Violation(f"a report that starts at step {self.first}", came)
        if report.count > MAX_SILENCE:
            raise Violation(f"a heartbeat after max_silence = {MAX_SILENCE} steps", came)
        if report.value and len(report.value) != channels:
            raise Violation(f"one value per channel, with --channels {channels}", came)
        gaps = {gap.offset + i: gap for gap in report.gaps for i in range(gap.length)}
        for offset in range(report.count):
            if offset not in gaps:
                value = report.value if offset == report.count - 1 else None
                self._samples.check(self.first + offset, value, came)
                self._check_verdict(offset, report.cause if value else None, came)
            elif not gaps[offset].lost:
                self._samples.check_missing(self.first + offset, came)
        if report.cause is Cause.END:
            self._samples.check_end(report.end, came)

    def _check_verdict(self, offset: int, cause: Cause | None, came: str) -> None:
        step = f"step {self.first + offset}"
        if offset in self._sent:
            place = f"{abs(self._shifts[offset]) / CELLS_PER_DELTA:.4g} Δ from its box's centre"
            if abs(self._shifts[offset]) <= INSIDE:
                if cause is not None:
                    raise Violation(f"silence at {step}, which lies {place}", came)
            elif cause is not Cause.EVENT:
                raise Violation(f"an event at {step}, which lies {place}", came)
        elif offset < len(self._shifts):
            raise Violation(f"{step} to wait for its box, which had not been sent yet", came)
        elif cause is not Cause.FORCED:
            raise Violation(f"a forced event at {step}, which has no box", came)

    def _cells(self, offset: int) -> Cells:
        cells = list(self._samples.cells(self.first + offset))
        cells[(self.first + offset) % len(cells)] += self._shifts[offset]
        return tuple(cells)
