"""The report of `hushnet sweep`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hushnet.errors import InputError
from hushnet.reports import differences, style
from hushnet.reports.page import KeyNumber, Page, stored_settings
from hushnet.storage.summaries import read_summary
from hushnet.studies.standings import COSTS, ERRORS
from hushnet.studies.sweep import findings
from hushnet.studies.sweep.stored import caught_up, complete_released
from hushnet.warning_rules import warnings_of
from hushnet.wording import SettingSummary, Summary, mean_of, told_apart, written

MAX_ROWS = 300
MAX_LINES = 12
MAX_LABEL = 70  # characters
CROWDED = 150  # points, beyond which they get no error bars
FIGURES = {
    "communication_rate": ("rate", "Communication rate"),
    "total_bytes": ("bytes", "Payload, uplink and downlink"),
    "energy_j": ("energy", "The sensor's energy"),
}


def draw(folder: Path) -> None:
    summary = read_summary(folder)
    if "settings" not in summary:
        raise InputError(f"the sweep in {folder} is unfinished; run its command again to go on")
    settings = stored_settings(folder)
    if latest := caught_up(summary, folder):
        summary = latest[0]
    elif "contests" not in summary:
        complete_released(summary, folder)
    runs, varied = summary["runs"], summary["varied"]
    subject = Path(summary["scenario"]).name + ", estimation only" * summary["estimation_only"]
    page = Page(folder, "Sweep", f"{subject}: {', '.join(varied) or 'seeds'}")
    costs = findings.known_costs(summary)
    numbers = [
        KeyNumber("Settings", f"{len(summary['settings']):,}"),
        KeyNumber("Seeds", f"{len(summary['seeds']):,}", "the same for every setting"),
        KeyNumber("Runs finished", f"{runs['finished']:,}", f"of {runs['planned']:,}"),
    ]
    page.answer(summary["verdict"], numbers, warnings_of(summary))
    page.bullets(findings.notes(summary))
    ranked = not summary["samples_vary_with"]
    if costs and ranked:
        page.text(_size_of_front(summary, costs[-1]))

    for cost in reversed(costs):
        name = FIGURES[cost][0]
        page.section(f"Error against {name}")
        caption = (
            "Lower and further left is better. Rings mark the Pareto front of the means: "
            f"no other setting is as good in both {name} and error, and better in one."
        )
        unranked = "The settings meet different samples, so no Pareto front is marked."
        page.figure(name, _trade_off(summary, cost), caption if ranked else unranked)
    differences.add_section(page, findings.standings(summary))
    page.section("Every setting")
    headings, rows, note = findings.table(summary, MAX_ROWS)
    page.table(headings, rows, text_columns=len(varied), note=note)
    page.settings(settings, "The first setting in full")
    page.write()


def _size_of_front(summary: Summary, cost: str) -> str:
    best, tried = len(findings.front(summary, cost)), len(summary["settings"])
    return (
        f"The Pareto front of error and {FIGURES[cost][0]} holds "
        f"{best:,} of {tried:,} setting{'s' * (tried > 1)}."
    )


def _trade_off(summary: Summary, cost: str) -> Figure:
    error = summary["error"]
    entries = [e for e in summary["settings"] if None not in (mean_of(e, cost), mean_of(e, error))]
    along, lines = _lines(entries, summary["varied"])
    columns = max(1, 120 // (max(map(len, lines)) + 12))
    figure, (axes,) = style.new_figure(height=4.4 + 0.2 * (len(lines) // columns))
    crowded = len(entries) > CROWDED
    for index, (label, members) in enumerate(lines.items()):
        look: dict[str, Any] = style.series(index) | {"lw": 1.1, "ms": 2.5 if crowded else 5}
        if along is None:
            look["linestyle"] = ""
        x, y = _means(members, cost), _means(members, error)
        axes.plot(x, y, label=label, **look)
        if not crowded:
            differences.error_bars(axes, members, cost, error, look["color"])
    ranked = not summary["samples_vary_with"]
    labelled = findings.front(summary, cost) if ranked else next(iter(lines.values()))
    x, y = _means(labelled, cost), _means(labelled, error)
    if ranked:
        ring: dict[str, Any] = {"mfc": "none", "mew": 0.9, "ms": 6 if crowded else 11}
        axes.plot(x, y, "o", color=style.INK, label="Pareto front", **ring)
        axes.plot(x, y, color=style.SHADE, lw=7, solid_capstyle="round", zorder=1)
    axes.set(xlabel=FIGURES[cost][1], ylabel=ERRORS[error].name)
    axes.margins(0.06, 0.08)
    costs = _means(entries, cost)
    if 0 < 30 * min(costs) < max(costs):
        axes.set_xscale("log")
    if COSTS[cost].unit:
        axes.xaxis.set_major_formatter(EngFormatter(COSTS[cost].unit))
    if along:
        axes.set_title(f"Labels: {style.short(along)}", loc="right", size=9, weight="normal")
        _label_points(axes, labelled, along, x, y)
    style.legend(figure, columns)
    return figure


def _lines(
    entries: Sequence[SettingSummary], varied: Sequence[str]
) -> tuple[str | None, dict[str, list[SettingSummary]]]:
    """The numeric key along which points are joined, and the lines that the other keys make."""
    numeric = [
        key for key in varied if all(type(e["values"][key]) in (int, float) for e in entries)
    ]
    along = max(numeric, key=lambda key: len({e["values"][key] for e in entries}), default=None)
    if along:
        entries = sorted(entries, key=lambda entry: entry["values"][along])
    groups: dict[str, list[SettingSummary]] = {}
    for entry in entries:
        others = [value for key, value in entry["values"].items() if key != along]
        groups.setdefault(json.dumps(others), []).append(entry)
    if len(groups) > MAX_LINES:
        return None, {"Settings": list(entries)}
    labels = [
        _label({key: value for key, value in members[0]["values"].items() if key != along})
        for members in groups.values()
    ]
    return along, dict(zip(told_apart(labels, MAX_LABEL), groups.values(), strict=True))


def _label(values: dict[str, Any]) -> str:
    """A line's label. A string value stands alone, and any other comes with its key."""
    parts = (
        written(value) if isinstance(value, str) else f"{key.rpartition('.')[2]} = {written(value)}"
        for key, value in values.items()
    )
    return ", ".join(parts).lstrip("_") or "Settings"  # "_" hides a label


def _label_points(
    axes: Axes, best: Sequence[SettingSummary], along: str, x: Sequence[float], y: Sequence[float]
) -> None:
    """Label as many of these points as fit without touching."""
    axes.autoscale_view()
    to_fraction = (axes.transScale + axes.transLimits).transform
    last = (-1.0, -1.0)
    for entry, point in zip(best, zip(x, y, strict=True), strict=True):
        across, up = to_fraction(point)
        if abs(across - last[0]) > 0.05 or abs(up - last[1]) > 0.06:
            last, value = (across, up), entry["values"][along]
            text = f"{value:.3g}" if isinstance(value, float) else str(value)
            offset: dict[str, Any] = {"xytext": (-7, -7), "textcoords": "offset points"}
            axes.annotate(text, point, ha="right", va="top", size=8, color=style.GREY, **offset)


def _means(entries: Sequence[SettingSummary], name: str) -> list[float]:
    return [entry["means"][name]["mean"] for entry in entries]
