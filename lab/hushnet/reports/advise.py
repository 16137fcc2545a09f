"""The report of `hushnet advise`."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from hushnet.reports import MAIN_FIGURE, charts, style
from hushnet.reports.page import KeyNumber, Page, stored_settings
from hushnet.storage.names import SCENARIO, SERIES_CSV
from hushnet.storage.summaries import read_summary
from hushnet.studies.advise import explanation, presentation
from hushnet.studies.advise.explanation import ColumnSummary
from hushnet.warning_rules import warnings_of
from hushnet.wording import (
    ContenderSummary,
    Summary,
    all_samples,
    life_text,
    link_traits,
    ran,
    scaled,
    significant,
)
from hushnet_observer.state_space import Array

MAX_PANELS = 4
CLOSE_UP_STEPS = 200
BINS = 1500  # across the whole held-out part
DATE_FORMATS = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%M:%S.%f"]  # from years to seconds
FARTHEST = 1e100  # an axis cannot span much more


class _DateLocator(AutoDateLocator):
    def set_params(self, **options: object) -> None:
        """Ignore a narrow figure's request for fewer ticks: concise dates fit as they are."""


def draw(folder: Path) -> None:
    summary, settings = read_summary(folder), stored_settings(folder)
    entries, columns = summary["entries"], summary["columns"][:MAX_PANELS]
    best = presentation.best_of(summary)
    subject = f"{Path(summary['log']).name} on {settings['radio']['profile']}"
    page = Page(folder, "Advice", " · ".join([subject, *link_traits(settings["link"])]))
    page.answer(summary["verdict"], _key_numbers(summary, best), warnings_of(summary))
    headings, rows = presentation.strategy_table(summary, with_reasons=True)
    place = [row[0] for row in rows].index(best["label"])
    note = f"{presentation.split(summary)} Messages and payload bytes count both directions."
    page.table(headings, rows, highlight=place, note=note, grouped=True)
    page.bullets(presentation.footnotes(summary))
    if "device" in summary:  # the first release stored neither part
        page.table(*presentation.trade_off_table(summary), text_columns=2)
        _add_way_on(page, summary)

    series = _read_series(folder, summary["steps"])
    shown = f" The first {MAX_PANELS} columns are drawn." * (len(summary["columns"]) > MAX_PANELS)
    page.section(
        "What the observer would know",
        f"The reconstruction is the sent value, or else the centre of the box. {SERIES_CSV} has it "
        f"for every step, with its bounds and the filter's estimate.{shown}",
    )
    caption = "The held-out part. Below each signal, the reconstruction minus the logged value."
    page.figure("reconstruction", _whole(series, columns), caption)
    caption = "A stretch with a typical number of events."
    caption += " All columns are sent when any leaves its box." * (len(summary["columns"]) > 1)
    page.figure(MAIN_FIGURE, _close_up(series, columns), caption)

    page.section("Where the energy went")
    runs = {entry["label"]: entry["summary"] for entry in ran(entries)}
    page.figure("energy", charts.energy_by_state(runs), "Over the held-out part.")
    page.section("The model", presentation.use_of_model(summary))
    note = "Samples of the fitted part that were sent with each model."
    page.table(*presentation.model_table(summary), note=note)
    page.text("In this folder, this command repeats the recommended run:")
    page.code(f"hushnet run {SCENARIO}")
    page.section("What was read")
    page.bullets(summary["notes"])
    page.settings({name: table for name, table in settings.items() if name != "model"})
    page.write()


def _add_way_on(page: Page, summary: Summary) -> None:
    page.section("On the device", "The commands are for this folder.")
    page.table(["Setting", "Value"], presentation.device_lines(summary), text_columns=2)
    for sentence, command in presentation.way_on(summary, Path()):
        page.text(sentence)
        page.code(command)


def _key_numbers(summary: Summary, best: ContenderSummary) -> list[KeyNumber]:
    run, (title, column) = best["summary"], explanation.titled(summary["columns"])[0]
    error = f"RMS {significant(column['rmse'])}, in {title}"
    return [
        KeyNumber("Battery life", life_text(run), best["label"]),
        KeyNumber("Samples sent", f"{run['communication_rate']:.1%}", f"of {all_samples(run)}"),
        KeyNumber("Energy", scaled(run["energy_j"], "J")),
        KeyNumber("Largest error", significant(column["max_error"]), error),
    ]


def _read_series(folder: Path, steps: int) -> pd.DataFrame:
    """reconstruction.csv with a column `x`: matplotlib's days in local time, or else the step."""
    series = pd.read_csv(folder / SERIES_CSV)
    if len(series) != steps:
        raise ValueError(f"{SERIES_CSV} has {len(series):,} rows for the summary's {steps:,} steps")
    times = series.pop("time")
    series = series.astype(float).clip(-FARTHEST, FARTHEST)
    if pd.api.types.is_numeric_dtype(times):
        return series.assign(x=series["step"])
    local = pd.to_datetime(
        times.str.replace(r"(?<=:\d\d)(\.\d+)?[+-].*", r"\1", regex=True), format="ISO8601"
    )
    return series.assign(x=date2num(local.to_numpy()), time=local)  # type: ignore[no-untyped-call]


def _whole(series: pd.DataFrame, columns: Sequence[ColumnSummary]) -> Figure:
    heights = [2.4, 1.0] * len(columns)
    figure, panels = style.new_figure(
        len(heights), height=0.8 + sum(heights), reflows=True, sharex=True, height_ratios=heights
    )
    bins = series.groupby(np.arange(len(series)) * BINS // len(series))
    least, most = bins.min(), bins.max()
    x = np.column_stack([least["x"], most["x"]]).ravel()
    sent = series[series["sent"] > 0]
    for column, title, signal, error in zip(
        columns, _titles(columns), panels[::2], panels[1::2], strict=True
    ):
        logged, rebuilt = (f"{name}_{column['suffix']}" for name in ("logged", "reconstructed"))
        signal.plot(
            x, _zigzag(least[logged], most[logged]), color=style.BLUE, lw=0.9, label="logged"
        )
        if len(sent) <= BINS:  # more would only hide the signal
            signal.plot(
                sent["x"], sent[logged], "o", ms=2.2, mew=0, color=style.VERMILION, label="sent"
            )
        signal.set_ylabel(title)
        miss = (series[rebuilt] - series[logged]).groupby(bins.ngroup())
        error.plot(x, _zigzag(miss.min(), miss.max()), color=style.GREY, lw=0.6)
        for edge in (-column["tolerance"], column["tolerance"]):
            error.axhline(edge, color=style.INK, lw=0.9, ls="--", label="tolerance")
        error.set(ylabel="Error", yticks=np.array([-1, 0, 1]) * column["tolerance"])
        error.margins(y=0.15)
    return _finish(figure, panels[-1], series)


def _titles(columns: Sequence[ColumnSummary]) -> list[str]:
    return [textwrap.fill(title, 24) for title, _ in explanation.titled(columns)]


def _zigzag(least: "pd.Series[float]", most: "pd.Series[float]") -> Array:
    """A line through each bin's extremes looks like the line through all its samples."""
    return np.column_stack([least, most]).ravel()


def _close_up(series: pd.DataFrame, columns: Sequence[ColumnSummary]) -> Figure:
    first = columns[0]["suffix"]
    stretches = np.arange(len(series)) // CLOSE_UP_STEPS
    counts = series.groupby(stretches).agg({"sent": "sum", f"logged_{first}": "count"})
    full = counts["sent"][counts.iloc[:, 1] >= 0.9 * counts.iloc[:, 1].max()]
    part = series[stretches == (full - full.mean()).abs().idxmin()]
    figure, panels = style.new_figure(
        len(columns), height=1.0 + 2.5 * len(columns), reflows=True, sharex=True
    )
    for column, title, axes in zip(columns, _titles(columns), panels, strict=True):
        logged, rebuilt, low, high, estimate = (
            part[f"{name}_{column['suffix']}"]
            for name in ("logged", "reconstructed", "low", "high", "estimate")
        )
        silent = part["sent"] == 0
        steps = part.assign(y_0=logged, low_0=low.where(silent), high_0=high.where(silent))
        charts.draw_signal(axes, steps, x=part["x"])
        axes.plot(part["x"], rebuilt, color=style.INK, lw=0.9, label="reconstruction")
        axes.plot(part["x"], estimate, "--", color=style.GREEN, lw=1.1, label="filter's estimate")
        axes.set_ylabel(title)
    return _finish(figure, panels[-1], part)


def _finish(figure: Figure, bottom: Axes, series: pd.DataFrame) -> Figure:
    if "time" in series:
        locator = _DateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        bottom.xaxis.set_major_locator(locator)
        dates = ConciseDateFormatter(  # type: ignore[no-untyped-call]
            locator, formats=DATE_FORMATS, zero_formats=["", *DATE_FORMATS[:-1]], show_offset=False
        )
        bottom.xaxis.set_major_formatter(dates)
        bottom.set_xlabel(f"Time, from {series['time'].iloc[0]:%Y-%m-%d %H:%M}")
    else:
        bottom.set_xlabel("Step")
    for axes in figure.axes:
        axes.margins(x=0.005)
    figure.align_ylabels()
    style.legend(figure, 4)
    return figure
