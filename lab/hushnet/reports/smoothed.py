"""The part of a run's report that shows smoothed.csv, beside the filter's estimates."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hushnet.reports import charts, run_figures, style
from hushnet.reports.digest import LARGEST, MAX_PANELS, Digest
from hushnet.reports.page import Page
from hushnet.storage.names import SMOOTHED_CSV
from hushnet.storage.steps import CELLS_PER_CHUNK, Columns
from hushnet.wording import Summary, significant


def add_smoothed(
    page: Page, folder: Path, run: Summary, digest: Digest, context: run_figures.Context
) -> None:
    page.section(
        "Looking back",
        "The smoother estimates each step from the whole run: later samples, and later silence.",
    )
    try:
        steps, rmse, shown = _read(folder / SMOOTHED_CSV, digest)
    except (KeyError, TypeError, ValueError):
        steps, rmse, shown = -1, None, {}
    if steps != run["steps"]:
        page.text(
            f"{SMOOTHED_CSV} does not hold this run's {run['steps']:,} steps, and is left out; "
            "`hushnet smooth` makes it again."
        )
        return
    caption = "The same steps as above."
    if rmse is not None and run.get("rmse") is not None:
        caption += (
            f" Over the whole run the RMSE is {significant(rmse)} smoothed, where the filter had "
            f"{significant(run['rmse'])}."
        )
    page.figure("smoothed", _figure(shown, digest, context), caption)


def _read(path: Path, digest: Digest) -> tuple[int, float | None, Columns]:
    """The number of steps, the RMSE, and the close-up's steps, in bounded memory."""
    means, truths = ([f"{stem}_{i}" for i in range(digest.states)] for stem in ("mean", "true"))
    names = ["k", *means, *truths, *(f"std_{i}" for i in range(digest.states))]
    steps, scored, squares, shown = 0, 0, 0.0, []
    with pd.read_csv(path, dtype=float, chunksize=CELLS_PER_CHUNK // len(names)) as chunks:
        for chunk in (each[names].clip(-LARGEST, LARGEST) for each in chunks):
            errors = ((chunk[means].to_numpy() - chunk[truths].to_numpy()) ** 2).sum(axis=1)
            steps, scored = steps + len(chunk), scored + int(np.isfinite(errors).sum())
            squares += np.nansum(errors)
            shown.append(chunk[chunk["k"].isin(digest.close_up["k"])])
    table = pd.concat(shown)
    rmse = math.sqrt(squares / scored) if scored else None
    return steps, rmse, {name: table[name].to_numpy() for name in names}


def _figure(smoothed: Columns, digest: Digest, context: run_figures.Context) -> Figure:
    states, filtered = min(digest.states, MAX_PANELS), digest.close_up
    height = 1.1 + states * (2.0 if states <= 2 else 1.2)
    figure, panels = style.new_figure(states, height=height, reflows=True, sharex=True)
    for i, axes in enumerate(panels):
        axes.plot(filtered["k"], filtered[f"mean_{i}"], color=style.ORANGE, lw=1, label="filter")
        charts.draw_estimate(axes, smoothed, i, label="smoother")
        run_figures.name_axis(axes, context.states[i])
    style.heading(panels[0], "Observer", also=panels[1:])
    return run_figures.over_steps(figure, filtered["k"], context.sample_time)
