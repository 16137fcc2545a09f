"""Paired differences and intervals, as the reports of comparisons and sweeps draw them."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hushnet.reports import style
from hushnet.reports.page import Page
from hushnet.studies.standings import HOW_TO_READ, Standings
from hushnet.wording import Summary, told_apart

MAX_ROWS, MAX_DRAWN = 40, 20
MAX_LABEL = 48  # characters
MAX_FACTOR = 100.0  # a wider interval runs off the axis
LOOKS = {"tie": (style.ORANGE, "o"), "beaten": (style.BLUE, "s")}
TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)


def add_section(page: Page, contests: Sequence[Standings]) -> None:
    if not contests:
        return
    page.section("Paired differences", HOW_TO_READ)
    for each in contests:
        won = each.contest["winner"] is not None
        page.table(*each.table(MAX_ROWS), highlight=0 if won else None)
    if drawn := [each for each in contests if _ratios(each)]:
        caption = (
            "Each one's ratio to the leader on the same seeds, with its interval. "
            "An interval that reaches 1 shows no difference."
        )
        page.figure("differences", _figure(drawn), caption)


def error_bars(axes: Axes, entries: Sequence[Summary], x: str, y: str, colour: str) -> None:
    """The intervals of two means. One that a limit has cut is shorter on that side."""

    def spans(name: str) -> list[list[float]]:
        means = [entry["means"][name] for entry in entries]
        return [
            [0.0 if each[end] is None else abs(each[end] - each["mean"]) for each in means]
            for end in ("low", "high")
        ]

    across, up = ([entry["means"][name]["mean"] for entry in entries] for name in (x, y))
    axes.errorbar(across, up, spans(y), spans(x), fmt="none", ecolor=colour, lw=0.9, alpha=0.45)


def _ratios(standings: Standings) -> list[tuple[Any, Summary]]:
    ranked = standings.ranked()
    return [(n, gap) for n, gap in ranked if gap["relative"] and gap["n"] > 1][: MAX_DRAWN - 1]


def _figure(contests: Sequence[Standings]) -> Figure:
    heights = [1.0 + 0.26 * (len(_ratios(each)) + 1) for each in contests]
    figure, panels = style.new_figure(len(contests), height=sum(heights), height_ratios=heights)
    for axes, each in zip(panels, contests, strict=True):
        _panel(axes, each)
    return figure


def _panel(axes: Axes, standings: Standings) -> None:
    """The axis holds the logarithms of the ratios, in which the intervals are symmetric."""

    def place(gap: float) -> float:
        return math.log(min(max(1 + gap, 1 / MAX_FACTOR), MAX_FACTOR))

    rows = _ratios(standings)
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.plot(0, 0, "D", color=style.INK, label="leader")
    for row, (name, gap) in enumerate(rows, 1):
        outcome = standings.outcome(name, gap)
        colour, marker = LOOKS.get(outcome, (style.GREY, "x"))
        axes.plot([place(gap["low"]), place(gap["high"])], [row, row], color=colour)
        axes.plot(place(gap["estimate"]), row, marker, color=colour, label=outcome)
    names = [standings.contest["leader"], *(name for name, _ in rows)]
    labels = told_apart([standings.labels[name] for name in names], MAX_LABEL)
    axes.set_yticks(range(len(names)), labels, color=style.INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    low, high = map(math.exp, axes.get_xlim())
    ticks = TICKS if high > 8 * low else MaxNLocator(7, steps=[1, 2, 5]).tick_values(low, high)
    shown = [float(tick) for tick in ticks if low <= tick <= high and abs(tick - 1) > 1e-9]
    shown.append(1.0)
    axes.set_xticks(list(map(math.log, shown)), [f"{tick:g}" for tick in shown])
    axes.set_xlabel("Ratio to the leader")
    style.heading(axes, standings.quantity.name)
