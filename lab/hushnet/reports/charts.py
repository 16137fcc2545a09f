"""Charts that several reports share."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray

from hushnet.reports import style
from hushnet.wording import Summary, scaled
from hushnet_observer.state_space import Array

# The keys of a summary's `energy_by_use_j`, with their labels and colours.
USES = {
    "sleep": ("sleep", style.SILVER),
    "wake": ("wake-up", style.ORANGE),
    "transmit": ("transmit", style.VERMILION),
    "listen": ("listen", style.SKY),
    "receive": ("receive", style.BLUE),
    "processor": ("processor", style.YELLOW),
    "sampling": ("sampling", style.GREEN),
    "board": ("board", style.INK),
}
SILENT: dict[str, Any] = {"marker": "o", "color": style.BLUE, "label": "sample not sent"}
EVENT: dict[str, Any] = {"marker": "o", "color": style.VERMILION, "mec": "white", "label": "event"}
CARRIED: dict[str, Any] = {
    **EVENT,
    "mfc": "white",
    "mec": style.VERMILION,
    "label": "sent for another channel",
}
FORCED: dict[str, Any] = {
    "marker": "D",
    "color": style.INK,
    "mec": "white",
    "label": "forced event",
}
PREFIXES = ((1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"))
BAND = 2  # standard deviations


class Steps(Protocol):
    """Consecutive rows of steps.csv by column name: a DataFrame, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Any: ...

    def __contains__(self, name: object, /) -> bool: ...


def energy_by_state(summaries: Mapping[str, Summary]) -> Figure:
    """A bar for each labelled summary, split by radio state. Those with no ledger are left out."""
    known = {
        label: each["energy_by_use_j"]
        for label, each in summaries.items()
        if each.get("energy_by_use_j")
    }
    parts = {part: [uses.get(key, 0.0) for uses in known.values()] for key, part in USES.items()}
    return stacked_bars(list(known), parts, "Energy", "J")


def stacked_bars(
    labels: Sequence[str], parts: Mapping[tuple[str, str], Sequence[float]], name: str, unit: str
) -> Figure:
    """Horizontal bars with their totals. `parts` maps (label, colour) to a value for each bar."""
    figure, (axes,) = style.new_figure(height=1.0 + 0.4 * max(len(labels), 1), reflows=True)
    places, ends = np.arange(len(labels)), np.zeros(len(labels))
    for (label, colour), values in parts.items():
        if any(values):
            axes.barh(places, values, 0.66, ends, color=colour, label=label, ec="white", lw=0.6)
            ends = ends + values
    for place, end in enumerate(ends):
        axes.annotate(scaled(end, unit), (end, place), (5, 0), "data", "offset points", va="center")
    axes.set_yticks(
        places, [textwrap.fill(style.short(label), 22) for label in labels], color=style.INK
    )
    axes.set_ylim(max(len(labels), 1) - 0.45, -0.55)
    longest = ends.max(initial=0) or 1.0
    size, prefix = next((each for each in PREFIXES if longest >= each[0]), PREFIXES[-1])
    axes.set_xlim(0, 1.15 * longest)
    axes.set_xlabel(f"{name} ({prefix}{unit})")
    axes.xaxis.set_major_formatter(lambda value, _: f"{value / size:g}")
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    style.legend(figure, len(parts))
    return figure


def kinds_of_step(
    steps: Steps, channel: int = 0, *, skips: bool = False
) -> dict[str, NDArray[np.bool_]]:
    """A mask of steps for each kind. A gap is a sample that is missing, lost or lacks `channel`.

    A strategy that `skips` samples is silent with no box.
    """
    sent, forced = _floats(steps["sent"]) > 0, _floats(steps["forced"]) > 0
    if f"sent_{channel}" in steps:  # of several sensors, the one that had no box was forced
        sent = _floats(steps[f"sent_{channel}"]) > 0
        forced &= sent & np.isnan(_floats(steps[f"low_{channel}"]))
    taken = np.isfinite(_floats(steps[f"{'y' if skips else 'low'}_{channel}"]))
    silent, gap = ~sent & taken, np.where(sent, np.isnan(_floats(steps[f"y_{channel}"])), ~taken)
    return {"silent": silent, "event": sent & ~forced, "forced": forced, "gap": gap}


def carried(steps: Steps, channel: int) -> NDArray[np.bool_]:
    """A mask of the events that lay inside this channel's box, and outside another's."""

    def inside(i: int) -> NDArray[np.bool_]:
        y, low, high = (_floats(steps[f"{name}_{i}"]) for name in ("y", "low", "high"))
        is_within: NDArray[np.bool_] = np.isnan(y) | ((low < y) & (y < high))
        return is_within

    # Rounding on the compact wire can move a value back into the box that it left.
    channels = itertools.takewhile(lambda i: f"y_{i}" in steps, itertools.count())
    in_all = np.all([inside(i) for i in channels], axis=0)
    has_value = ~np.isnan(_floats(steps[f"y_{channel}"]))
    is_event = kinds_of_step(steps, channel)["event"] & has_value
    mask: NDArray[np.bool_] = is_event & inside(channel) & ~in_all
    return mask


def draw_signal(
    axes: Axes,
    steps: Steps,
    channel: int = 0,
    x: ArrayLike | None = None,
    *,
    period: float = 0.0,
    gap: str = "missing",
    skips: bool = False,
) -> None:
    """One channel's samples, boxes, events and forced events, for up to a few hundred steps.

    `x` is evenly spaced and by default the step. `period` is that of an angle, and `gap` names the
    steps with no sample and no box. Label the axes, and call `style.legend`.
    """
    x, kinds = _floats(steps["k"] if x is None else x), kinds_of_step(steps, channel, skips=skips)
    y, low, high = (_floats(steps[f"{name}_{channel}"]) for name in ("y", "low", "high"))
    size = float(np.clip(45 / np.sqrt(max(len(x), 1)), 4, 6))
    half = (x[1] - x[0] if len(x) > 1 else 1.0) / 2
    if (boxed := np.isfinite(low)).any():
        reach = half * (0.84 if len(x) <= 150 else 1.0)  # in a long stretch, boxes touch
        boxes = _rectangles(x[boxed] - reach, x[boxed] + reach, low[boxed], high[boxed])
        axes.add_artist(PathPatch(boxes, color=style.PALE_SKY, lw=0, label="box"))
        axes.update_datalim(_floats(boxes.vertices)[boxes.codes != Path.CLOSEPOLY])
    wraps = np.flatnonzero(abs(np.diff(y)) > (period / 2 or np.inf)) + 1
    axes.plot(np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan), color=style.SILVER, lw=0.7)
    inside = carried(steps, channel)
    for mask, look, scale, edge in (
        (kinds["silent"], SILENT, 0.62, 0.0),
        (inside, CARRIED, 1.0, 1.0),
        (kinds["event"] & ~inside, EVENT, 1.2, 0.5),
        (kinds["forced"], FORCED, 1.2, 0.5),
    ):
        if (shown := mask & np.isfinite(y)).any():
            axes.plot(x[shown], y[shown], ls="", ms=size * scale, mew=edge, **look)
    shade(axes, x[kinds["gap"]] - half, x[kinds["gap"]] + half, gap)


def shade(axes: Axes, starts: Array, ends: Array, label: str) -> None:
    """Grey stretches of the x axis, from top to bottom."""
    if len(starts):
        spans = _rectangles(starts, ends, np.zeros_like(starts), np.ones_like(starts))
        shades = PathPatch(spans, color=style.SHADE, lw=0, label=label, zorder=0)
        shades.set_transform(axes.get_xaxis_transform())
        axes.add_artist(shades)


def mark_outages(axes: Axes, starts: Array, ends: Array) -> None:
    """A bar along the top of the axes, where it hides neither samples nor gaps."""
    if len(starts):
        bars = _rectangles(starts, ends, np.full_like(starts, 0.965), np.ones_like(starts))
        marks = PathPatch(bars, color=style.ORANGE, lw=0, label="link down", zorder=1.5)
        marks.set_transform(axes.get_xaxis_transform())
        axes.add_artist(marks)


def draw_estimate(
    axes: Axes, steps: Steps, state: int = 0, x: ArrayLike | None = None, label: str = "estimate"
) -> None:
    """One state's estimate with its band, and the true state where it is known."""
    x = _floats(steps["k"] if x is None else x)
    mean, std, true = (_floats(steps[f"{name}_{state}"]) for name in ("mean", "std", "true"))
    marker = "o" if np.isfinite(mean).sum() == 1 else ""
    axes.plot(x, mean, color=style.GREEN, marker=marker, label=label, zorder=3)
    low, high = mean - BAND * std, mean + BAND * std
    axes.fill_between(x, low, high, color=style.GREEN, alpha=0.2, lw=0, label=f"±{BAND}σ")
    if np.isfinite(true).any():
        axes.plot(x, true, "--", color=style.INK, lw=0.9, marker=marker, label="truth", zorder=4)


def _rectangles(left: Array, right: Array, bottom: Array, top: Array) -> Path:
    """Rectangles as one path, which draws quickly and shows no seams."""
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))


def _floats(values: ArrayLike) -> Array:
    return np.asarray(values, dtype=np.float64)
