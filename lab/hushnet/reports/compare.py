"""The report of `hushnet compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hushnet.reports import charts, differences, style
from hushnet.reports.page import KeyNumber, Page, stored_settings
from hushnet.storage.summaries import read_summary
from hushnet.studies.compare import findings
from hushnet.studies.standings import without_winner
from hushnet.warning_rules import notes_of, warnings_of
from hushnet.wording import (
    ContenderSummary,
    all_samples,
    counted,
    error_key,
    error_of,
    life_text,
    radio_label,
    ran,
    rate_note,
    scaled,
    significant,
)

BASES = {
    "delta": "Every strategy has the same Δ, and so gives the same guarantee on a silent sample.",
    "rmse": "Each strategy's Δ was searched for the RMSE of the scenario's own setting.",
    "rate": "Each strategy's Δ was searched for the rate of the scenario's own setting.",
}


def draw(folder: Path) -> None:
    summary, settings = read_summary(folder), stored_settings(folder)
    entries, seeds = summary["entries"], findings.seed_count(summary)
    keys, runs = [entry["key"] for entry in entries], ran(entries)
    verdict, leader = summary["verdict"], summary["cheapest"]
    if "contests" in summary:
        leader = next(iter(summary["contests"].values()))["leader"]
    else:  # the first release's verdict does not say that it rests on one seed
        verdict = without_winner(1, verdict[:1].lower() + verdict[1:])
    shown = entries[keys.index(leader)]
    best, (headings, rows) = shown["summary"], findings.table(summary, in_words=True)

    subject = f"{all_samples(best)} on {radio_label(settings['radio'])}, {counted(seeds, 'seed')}"
    page = Page(folder, "Comparison of strategies", subject)
    whose = shown["label"] + (f", mean of {counted(shown['runs'], 'run')}" if seeds > 1 else "")
    numbers = [
        KeyNumber("Energy", scaled(best["energy_j"], "J"), whose),
        KeyNumber("Battery life", life_text(best), whose),
        KeyNumber("Samples sent", f"{best['communication_rate']:.1%}", f"of {best['steps']:,}"),
        KeyNumber(headings[-1], significant(error_of(shown)), whose),
    ]
    page.answer(verdict, numbers, warnings_of(summary))
    note = f"{BASES[summary['match']]} {rate_note(best)} {findings.table_note(summary)}"
    winner = [row[0] for row in rows].index(shown["label"]) if summary.get("winner") else None
    page.table(headings, rows, highlight=winner, note=note, grouped=True)
    page.bullets(notes_of(summary))
    differences.add_section(page, findings.standings(summary))

    page.section("Where the energy went")
    bars = {_mark(entry) + entry["label"]: entry["summary"] for entry in runs}
    outside = " A star marks a row outside your limits." * any(map(_mark, runs))
    caption = f"The sensor's energy over the whole run, by what it was for.{outside}"
    page.figure("energy", charts.energy_by_state(bars), caption)
    page.section("Energy against error")
    caption = "Lower and further left is better." + outside
    caption += " Bars are 95% intervals of the means." * (seeds > 1)
    page.figure("trade-off", _trade_off(runs, headings[-1]), caption)
    page.settings(settings)
    page.write()


def _mark(entry: ContenderSummary) -> str:
    return "" if entry.get("within_limits", True) else "* "


def _trade_off(entries: Sequence[ContenderSummary], error_name: str) -> Figure:
    figure, (axes,) = style.new_figure(height=3.4 + 0.07 * len(entries))
    for index, entry in enumerate(entries):
        if (error := error_of(entry)) is not None:
            # Each lap through the colours shifts the markers, so that no two look alike.
            lap = index // len(style.COLOURS)
            look: dict[str, Any] = {**style.series(index), "linestyle": ""}
            look["marker"] = style.MARKERS[(index + lap) % len(style.MARKERS)]
            look["label"] = _mark(entry) + entry["label"]
            look |= {"mfc": "none", "mew": 1.6} if _mark(entry) else {"mec": "white", "mew": 0.6}
            axes.plot(error, entry["summary"]["energy_j"], ms=9, **look)
            if "means" in entry:
                measure = error_key([entry["summary"]])
                differences.error_bars(axes, [entry], measure, "energy_j", look["color"])
    axes.set(xlabel=error_name, ylabel="Energy")
    axes.margins(0.08)
    axes.set_xlim(left=max(axes.get_xlim()[0], -0.02 * axes.get_xlim()[1]))
    axes.set_ylim(0, 1.1 * max(axes.dataLim.y1, 0) or 1)
    axes.yaxis.set_major_formatter(EngFormatter("J"))
    style.legend(figure, 4)
    return figure
