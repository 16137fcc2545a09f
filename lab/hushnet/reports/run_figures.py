"""The two figures of a run's steps: a close-up, and the whole run."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from hushnet.reports import charts, style
from hushnet.reports.charts import CARRIED, EVENT, FORCED
from hushnet.reports.digest import MAX_PANELS, ChannelDigest, Digest
from hushnet.runs.outages import Span
from hushnet_observer.state_space import Array

TIME_UNITS = (("days", 86_400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3))
TITLE_WIDTH = 19  # characters in a line of an axis's title


class Context(NamedTuple):
    """What the figures need to know beyond steps.csv."""

    channels: Sequence[str]
    states: Sequence[str]
    gap: str  # what a step with neither a sample nor a box is called
    sample_time: float
    outages: Callable[[Array], Iterator[list[Span]]]  # for each stretch between two edges


def close_up(digest: Digest, context: Context) -> Figure:
    steps, channels = digest.close_up, len(digest.by_channel)
    states = min(digest.states, MAX_PANELS)
    rows = channels + states
    heights = [1.35] * channels + [1.0] * states
    height = 1.2 + sum(heights) * (1.75 if rows <= 3 else 1.2)
    figure, panels = style.new_figure(
        rows, height=height, reflows=True, sharex=True, height_ratios=heights
    )
    (outages,) = context.outages(steps["k"][[0, -1]] + [-0.5, 0.5])
    for i, axes in enumerate(panels[:channels]):
        charts.mark_outages(axes, *np.reshape(outages, (-1, 2)).T)
        charts.draw_signal(
            axes, steps, i, period=digest.period(i), gap=context.gap, skips=digest.skips
        )
        name_axis(axes, context.channels[i])
    for i, axes in enumerate(panels[channels:]):
        charts.draw_estimate(axes, steps, i)
        name_axis(axes, context.states[i])
    style.heading(panels[0], "Sensor", also=panels[1:channels])
    style.heading(panels[channels], "Observer")
    return over_steps(figure, steps["k"], context.sample_time)


def over_steps(figure: Figure, steps: Array, sample_time: float) -> Figure:
    bottom = figure.axes[-1]
    bottom.set_xlim(steps[0] - 1, steps[-1] + 1)
    bottom.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    bottom.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    bottom.set_xlabel(f"Step (one every {sample_time:g} s)")
    return _tidy(figure)


def whole_run(digest: Digest, context: Context) -> Figure:
    duration = digest.steps * context.sample_time
    unit, seconds = next((each for each in TIME_UNITS if duration >= 3 * each[1]), TIME_UNITS[-1])
    scale = context.sample_time / seconds
    edges = (digest.edges - 0.5) * scale
    channels = len(digest.by_channel)
    heights = [2.3 if channels == 1 else 1.6] * channels + [1.0]
    figure, (*panels, rates) = style.new_figure(
        channels + 1, height=1.0 + sum(heights), reflows=True, sharex=True, height_ratios=heights
    )
    down = np.array([bool(each) for each in context.outages(digest.edges - 0.5)])
    for axes, channel, name in zip(panels, digest.by_channel, context.channels, strict=False):
        _draw_channel(axes, channel, edges, scale)
        charts.shade(axes, edges[:-1][channel.gaps], edges[1:][channel.gaps], context.gap)
        charts.mark_outages(axes, edges[:-1][down], edges[1:][down])
        name_axis(axes, name)
    style.heading(panels[0], "Sensor", also=panels[1:])
    _draw_rates(rates, digest, edges)
    rates.set_xlim(edges[0] - 0.005 * edges[-1], 1.005 * edges[-1])
    rates.set_xlabel(f"Time ({unit})")
    return _tidy(figure)


def name_axis(axes: Axes, title: str) -> None:
    axes.set_ylabel(textwrap.fill(title, TITLE_WIDTH))


def _draw_channel(axes: Axes, channel: ChannelDigest, edges: Array, scale: float) -> None:
    boxes, samples = channel.boxes, channel.samples
    if boxed := np.isfinite(boxes.low).any():
        _fill(axes, edges, boxes.low, boxes.high, color=style.PALE_SKY, label="boxes")
    if (known := np.isfinite(samples.low)).any() and (channel.has_unsent or not boxed):
        low, high = samples.low[known], samples.high[known]
        # A slow signal is a line. A fast one fills the axes, and must not drown its events.
        fast = np.median(high - low) > 0.15 * (high.max() - low.min())
        look = {"color": style.STEEL} if fast else {"color": style.BLUE, "lw": 0.8}
        _fill(axes, edges, samples.low, samples.high, label="samples", **look)
    kinds = (channel.carried, CARRIED), (channel.forced, FORCED), (channel.events, EVENT)
    crowd = sum(len(points.steps) for points, _ in kinds)
    size = float(np.clip(80 / np.sqrt(max(crowd, 1)), 3.0, 5.5))
    for points, marks in kinds:
        if len(points.steps):
            x = points.steps * scale
            axes.plot(
                x,
                points.values,
                ls="",
                ms=size,
                mew=size / (6 if marks is CARRIED else 12),
                **marks,
            )


def _draw_rates(axes: Axes, digest: Digest, edges: Array) -> None:
    forced, events = (digest.counts[kind] / np.diff(digest.edges) for kind in ("forced", "event"))
    _fill(axes, edges, forced, forced + events, color=EVENT["color"])
    _fill(axes, edges, np.zeros_like(forced), forced, color=FORCED["color"])
    axes.set_ylim(0, min(1.1 * (forced + events).max(), 1) or 1)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.set_ylabel("Sent")


def _fill(axes: Axes, edges: Array, low: Array, high: Array, **look: Any) -> None:
    """Fill from `low` to `high` across each bin."""
    x = np.repeat(edges, 2)[1:-1]
    axes.fill_between(x, np.repeat(low, 2), np.repeat(high, 2), **{"lw": 0, **look})


def _tidy(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.grid(False, axis="x")
        axes.locator_params(axis="y", nbins=5 if len(figure.axes) < 3 else 4)
    figure.align_ylabels()
    return figure
