"""Charts that several reports share."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import ArrayLike, NDArray

from hushnet.reports import style
from hushnet.wording import Summary, scaled

Floats = NDArray[np.float64]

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
EVENT: dict[str, Any] = {"marker": "o", "color": style.VERMILION, "label": "event"}
FORCED: dict[str, Any] = {"marker": "D", "color": style.INK, "label": "forced event"}
BAND = 2  # standard deviations


class Steps(Protocol):
    """Consecutive rows of steps.csv by column name: a DataFrame, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Any: ...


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
    figure, (axes,) = style.new_figure(height=1.0 + 0.4 * max(len(labels), 1))
    places, ends = np.arange(len(labels)), np.zeros(len(labels))
    for (label, colour), values in parts.items():
        if any(values):
            axes.barh(places, values, 0.66, ends, color=colour, label=label, ec="white", lw=0.6)
            ends = ends + values
    for place, end in enumerate(ends):
        axes.annotate(scaled(end, unit), (end, place), (5, 0), "data", "offset points", va="center")
    axes.set_yticks(places, map(style.short, labels), color=style.INK)
    axes.set_ylim(max(len(labels), 1) - 0.45, -0.55)
    axes.set_xlim(0, 1.12 * ends.max(initial=0) or 1)
    axes.set_xlabel(name)
    axes.xaxis.set_major_formatter(EngFormatter(unit))
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    style.legend(figure, len(parts))
    return figure


def draw_signal(axes: Axes, steps: Steps, channel: int = 0, x: ArrayLike | None = None) -> None:
    """One channel's samples, boxes, events and forced events, for up to a few hundred steps.

    `x` is evenly spaced and by default the step. Label the axes, and call `style.legend`.
    """
    x = _floats(steps["k"] if x is None else x)
    y, low, high = (_floats(steps[f"{name}_{channel}"]) for name in ("y", "low", "high"))
    sent, forced = _floats(steps["sent"]) > 0, _floats(steps["forced"]) > 0
    size = float(np.clip(55 / np.sqrt(max(len(x), 1)), 2.5, 6))
    boxed = np.isfinite(low) & np.isfinite(high)
    if boxed.any():
        half = 0.42 * (x[1] - x[0] if len(x) > 1 else 1.0)
        sides = np.add.outer(x[boxed], [-half, half, np.nan]).ravel()
        bottoms, tops = np.repeat(low[boxed], 3), np.repeat(high[boxed], 3)
        axes.fill_between(sides, bottoms, tops, color=style.SKY, alpha=0.5, lw=0, label="box")
    axes.plot(x, y, color=style.SILVER, lw=0.7)
    silent = {"marker": "o", "color": style.BLUE, "label": "sample not sent"}
    for chosen, look, scale in (
        (~sent, silent, 0.55),
        (sent & ~forced, EVENT, 1.15),
        (forced, FORCED, 1.0),
    ):
        if (shown := chosen & np.isfinite(y)).any():
            edge = 0.5 if scale >= 1 else 0
            axes.plot(x[shown], y[shown], ls="", ms=size * scale, mec="white", mew=edge, **look)


def draw_estimate(axes: Axes, steps: Steps, state: int = 0, x: ArrayLike | None = None) -> None:
    """One state's estimate with its band, and the true state where a simulation supplied it."""
    x = _floats(steps["k"] if x is None else x)
    mean, std, true = (_floats(steps[f"{name}_{state}"]) for name in ("mean", "std", "true"))
    marker = "o" if np.isfinite(mean).sum() == 1 else ""
    axes.plot(x, mean, color=style.GREEN, marker=marker, label="estimate", zorder=3)
    low, high = mean - BAND * std, mean + BAND * std
    axes.fill_between(x, low, high, color=style.GREEN, alpha=0.2, lw=0, label=f"±{BAND}σ")
    if np.isfinite(true).any():
        label = "true state (simulated)"
        axes.plot(x, true, "--", color=style.INK, lw=0.9, marker=marker, label=label, zorder=4)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)
