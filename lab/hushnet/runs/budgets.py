"""A sensor's traffic against its radio's budgets, in the worst window of each.

The meter reads the ledger and the radio's spells, which every simulated sensor reports.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hushnet.scenario.profile import Budget
from hushnet_protocol.simulation.channel import Spell, Telemetry
from hushnet_protocol.simulation.ledger import RECEIVE, TRANSMIT, Ledger

SLOTS = 1000  # frames within one such part of a window share an entry, which bounds the memory
ROUNDING = 1e-6


@dataclass
class SlidingSum:
    """The most that fell in any `window` seconds. An amount is spread evenly over its time."""

    window: float
    worst: float = 0.0
    held: float = 0.0  # the sum of the entries
    entries: deque[list[float]] = field(default_factory=deque)  # start, end and amount

    def add(self, start: float, end: float, amount: float) -> None:
        entries = self.entries
        if entries and end - entries[-1][0] < self.window / SLOTS:
            entries[-1][1:] = max(end, entries[-1][1]), entries[-1][2] + amount
        else:
            entries.append([start, end, amount])
        self.held += amount
        opens = end - self.window
        while entries[0][1] <= opens:
            self.held -= entries.popleft()[2]
        first, last, oldest = entries[0]
        outside = oldest * (opens - first) / (last - first) if first < opens else 0.0
        self.worst = max(self.worst, self.held - outside)


@dataclass
class Gauge:
    """One budget's share of the traffic."""

    recent: SlidingSum
    total: float = 0.0
    one_off: float = 0.0  # spent on joining, the first report and closing
    latest: float = 0.0  # the last rise of the total

    def rise_to(
        self, total: float, frames: list[tuple[float, float, float]], since: float, now: float
    ) -> None:
        """What the known `frames` do not account for is spread over the time before them."""
        if (unplaced := total - self.total) < ROUNDING:
            return
        self.total, self.latest = total, unplaced
        placed = []
        while frames and unplaced > frames[-1][2] - ROUNDING:
            placed.append(frames.pop())
            unplaced -= placed[-1][2]
        if unplaced > ROUNDING:
            end = placed[-1][0] if placed else now
            self.recent.add(min(since, end), end, unplaced)
        for frame in reversed(placed):
            self.recent.add(*frame)


@dataclass
class MeterTally:
    read_at: float = 0.0  # on the sensor's clock
    uplinks: int = 0
    answered: int = 0  # the uplinks so far, when the last answer left
    answers: int = 0  # lost ones too, which a network counts and the sensor cannot
    opening_steps: int | None = None  # that the first report confirmed
    opened_at: float = 0.0
    paused_at: int | None = None  # the samples taken, from a closing until the next sample


class BudgetMeter:
    def __init__(self, budgets: Sequence[Budget], sample_time: float) -> None:
        self._gauges = {budget: Gauge(SlidingSum(budget.window_s)) for budget in budgets}
        self._period = sample_time
        self._tally = MeterTally()

    def note_answer(self) -> None:
        """The observer sent something. An uplink that arrives twice earns one downlink."""
        tally = self._tally
        tally.answers += tally.answered < tally.uplinks
        tally.answered = tally.uplinks

    def observe(self, telemetry: Telemetry, confirmed_steps: int) -> None:
        if not self._gauges:
            return
        tally = self._tally
        if opens := tally.opening_steps is None and confirmed_steps > 0:
            tally.opening_steps, tally.opened_at = confirmed_steps, tally.read_at
        ledger, before = telemetry.ledger, [gauge.total for gauge in self._gauges.values()]
        self._read(ledger, telemetry.spells)
        rejoining = ledger.samples == tally.paused_at
        for (budget, gauge), earlier in zip(self._gauges.items(), before, strict=True):
            # A ledger comes with an uplink, so its newest downlink answered the uplink before.
            if opens:
                gauge.one_off = earlier if _is_airtime(budget) else gauge.total
            elif rejoining or (tally.paused_at is not None and not _is_airtime(budget)):
                gauge.one_off += gauge.total - earlier
            if telemetry.final:
                gauge.one_off, gauge.latest = gauge.one_off + gauge.latest, 0.0
        tally.paused_at = ledger.samples if telemetry.final or rejoining else None

    def assume_steady(self, ledger: Ledger) -> "BudgetMeter":
        """For traffic whose times are unknown: an estimate's, or an earlier release's."""
        self._tally.opening_steps = 0
        self._read(ledger, [])
        return self

    def summary(self, ledger: Ledger) -> list[dict[str, Any]]:
        return [self._judged(budget, gauge, ledger) for budget, gauge in self._gauges.items()]

    def state(self) -> dict[str, Any]:
        gauges = [
            vars(gauge) | {"recent": vars(gauge.recent) | {"entries": list(gauge.recent.entries)}}
            for gauge in self._gauges.values()
        ]
        return {"tally": vars(self._tally), "gauges": gauges}

    def load(self, state: dict[str, Any]) -> None:
        self._tally = MeterTally(**state["tally"])
        for budget, saved in zip(self._gauges, state["gauges"], strict=True):
            recent = saved["recent"] | {"entries": deque(saved["recent"]["entries"])}
            self._gauges[budget] = Gauge(**saved | {"recent": SlidingSum(**recent)})

    def _read(self, ledger: Ledger, spells: list[Spell]) -> None:
        tally, now = self._tally, ledger.duration
        tally.answers = max(tally.answers, ledger.downlink.messages)
        for budget, gauge in self._gauges.items():
            if _is_airtime(budget):
                total = ledger.seconds[TRANSMIT]
                frames = [(at, at + span, span) for at, span, state in spells if state == TRANSMIT]
            else:
                total = ledger.downlink.frames + tally.answers - ledger.downlink.messages
                frames = [(at, at + span, 1.0) for at, span, state in spells if state == RECEIVE]
            gauge.rise_to(total, frames, tally.read_at, now)
        tally.read_at, tally.uplinks = now, ledger.uplink.messages

    def _judged(self, budget: Budget, gauge: Gauge, ledger: Ledger) -> dict[str, Any]:
        """A run shorter than the window is taken to go on at the pace of its steady traffic."""
        tally, used, projected = self._tally, gauge.recent.worst, ledger.duration < budget.window_s
        if projected and tally.opening_steps is not None:
            sampled_for = (ledger.samples - tally.opening_steps) * self._period
            # A radio that cannot keep up goes on sending after the last sample.
            steady_for = max(sampled_for, ledger.duration - tally.opened_at - self._period)
            steady = gauge.total - gauge.one_off
            if sampled_for > 0:
                used = max(used, gauge.one_off + steady * budget.window_s / steady_for)
        used = used if _is_airtime(budget) else round(used)
        broken = used > budget.limit + ROUNDING
        return budget._asdict() | {"used": used, "broken": broken, "projected": projected}


def _is_airtime(budget: Budget) -> bool:
    return budget.unit == "s"
