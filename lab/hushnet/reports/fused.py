"""What a run's report adds when its sensors share an estimate: each one's part, and a map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from hushnet import wording
from hushnet.reports import charts, style
from hushnet.reports.page import Page
from hushnet.storage.steps import Columns, read_range
from hushnet.wording import Summary, scaled

MAP_STEPS = 150  # a longer path would hide itself
ELLIPSES = 25
MOST_BARS = 12


def add_sensors(page: Page, run: Summary) -> None:
    sensors = run["sensors"]
    page.section(
        "The sensors",
        f"{wording.counted(len(sensors), 'sensor')} feed one estimate, each with its own boxes, "
        "radio and battery. Above, costs are their sums, and the battery is the first to run out.",
    )
    page.table(
        *wording.sensors_table(run),
        note=f"A step waits {scaled(run['max_wait_s'], 's')} for a report that is due. Samples "
        "that come after that are late, and the estimate lacks them. Skew is how much later a "
        "sensor takes its samples than the middle one does.",
    )
    known = [name for name in sensors if sensors[name]["energy_j"]]
    if costliest := sorted(known, key=lambda name: -sensors[name]["energy_j"])[:MOST_BARS]:
        which = f"The {MOST_BARS} costliest sensors’" if len(known) > MOST_BARS else "Each sensor’s"
        bars = charts.energy_by_state({name: sensors[name] for name in costliest})
        page.figure("sensors", bars, f"{which} energy, by radio state.")


def add_map(page: Page, folder: Path, run: Summary, titles: Sequence[str]) -> None:
    steps = read_range(folder, max(run["steps"] - MAP_STEPS, 0), run["steps"])
    figure, (whole, near) = style.new_figure(1, 2, height=4.9)
    _draw_path(whole, steps)
    _draw_stations(whole, run)
    _draw_path(near, {name: column[-ELLIPSES:] for name, column in steps.items()})
    for axes, title in ((whole, "Path and sensors"), (near, "Its last steps")):
        axes.set(title=title, xlabel=style.short(titles[0]), ylabel=style.short(titles[1]))
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
    style.legend(figure)
    page.section("The map")
    page.figure(
        "map",
        figure,
        f"Steps {steps['k'][0]:,.0f} to {steps['k'][-1]:,.0f}. An ellipse reaches {charts.BAND} "
        "standard deviations along each axis. steps.csv has no correlations, so none is tilted.",
    )


def _draw_path(axes: Axes, steps: Columns) -> None:
    east, north = steps["mean_0"], steps["mean_1"]
    axes.plot(east, north, color=style.GREEN, label="estimate", zorder=3)
    if np.isfinite(steps["true_0"]).any():
        true = steps["true_0"], steps["true_1"]
        axes.plot(*true, "--", color=style.INK, lw=0.9, label="truth", zorder=4)
    for i in np.flatnonzero(np.isfinite(east))[:: -max(len(east) // ELLIPSES, 1)]:
        width, height = (2 * charts.BAND * steps[name][i] for name in ("std_0", "std_1"))
        band = Ellipse((east[i], north[i]), width, height, color=style.GREEN, alpha=0.2, lw=0)
        band.set_label(f"±{charts.BAND}σ")
        axes.add_patch(band)
    sent = steps["sent"] > 0
    axes.plot(east[sent], north[sent], ls="", ms=5, mew=0.5, zorder=5, **charts.EVENT)


def _draw_stations(axes: Axes, run: Summary) -> None:
    for name, place in wording.stations_of(run):
        axes.plot(*place, "^", color=style.BLUE, ms=9, label="sensor")
        axes.annotate(style.short(name, 16), place, (0, 8), "data", "offset points", ha="center")
