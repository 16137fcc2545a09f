"""The report of `hushnet compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hushnet.reports import charts, style
from hushnet.reports.page import KeyNumber, Page, stored_settings
from hushnet.storage.summaries import read_summary
from hushnet.studies.compare import findings
from hushnet.warning_rules import notes_of, warnings_of
from hushnet.wording import (
    ContenderSummary,
    all_samples,
    error_of,
    lifetime,
    ran,
    rate_note,
    scaled,
    significant,
)

BASES = {
    "delta": "Every strategy has the same Δ, and so gives the same guarantee on a silent sample.",
    "rmse": "Each strategy's Δ was searched for the RMSE of the scenario's own setting.",
}


def draw(folder: Path) -> None:
    summary, settings = read_summary(folder), stored_settings(folder)
    entries = summary["entries"]
    place = [entry["key"] for entry in entries].index(summary["cheapest"])
    best, runs = entries[place]["summary"], ran(entries)
    headings, rows = findings.table(entries)

    subject = f"{all_samples(best)} on {settings['radio']['profile']}"
    page = Page(folder, "Comparison of strategies", subject)
    numbers = [
        KeyNumber("Energy", scaled(best["energy_j"], "J"), entries[place]["label"]),
        KeyNumber("Battery life", lifetime(best["battery_days"])),
        KeyNumber("Samples sent", f"{best['communication_rate']:.1%}", f"of {best['steps']:,}"),
        KeyNumber(headings[-1], significant(error_of(entries[place]))),
    ]
    page.answer(summary["verdict"], numbers, warnings_of(summary))
    for row, entry in zip(rows, entries, strict=True):
        if entry["reason"]:
            row[1:] = ["not possible on this link"]
    page.table(headings, rows, highlight=place, note=f"{BASES[summary['match']]} {rate_note(best)}")
    page.bullets(notes_of(summary))

    page.section("Where the energy went")
    by_state = charts.energy_by_state({entry["label"]: entry["summary"] for entry in runs})
    page.figure("energy", by_state, "The sensor's energy over the whole run, by what it was for.")
    page.section("Energy against error")
    caption = "Lower and further left is better."
    page.figure("trade-off", _trade_off(runs, headings[-1]), caption)
    page.settings(settings)
    page.write()


def _trade_off(entries: Sequence[ContenderSummary], error_name: str) -> Figure:
    figure, (axes,) = style.new_figure(height=3.8)
    for index, entry in enumerate(entries):
        if (error := error_of(entry)) is not None:
            look: dict[str, Any] = {**style.series(index), "linestyle": "", "label": entry["label"]}
            axes.plot(error, entry["summary"]["energy_j"], ms=9, mec="white", mew=0.6, **look)
    axes.set(xlabel=error_name, ylabel="Energy")
    axes.margins(0.08)
    axes.set_ylim(0, 1.1 * max(entry["summary"]["energy_j"] for entry in entries) or 1)
    axes.yaxis.set_major_formatter(EngFormatter("J"))
    style.legend(figure, 4)
    return figure
