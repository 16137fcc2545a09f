"""One look for every figure. Make a figure with `new_figure`, and hand it to `Page.figure`.

Text is never read as mathtext, so users' names are safe in any label. Write Greek letters and
superscripts as Unicode. Logarithmic axes get plain tick labels when the figure is saved.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogFormatter, LogFormatterMathtext

from hushnet.storage.atomic import write_atomically, writing

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, YELLOW = "#cc79a7", "#56b4e9", "#f0e442"
INK, GREY, SILVER, GRID = "#1b2430", "#5f6b7a", "#b9c0c9", "#e8ebef"
PALE_SKY, STEEL, SHADE = "#b3dcf4", "#80b0d2", "#dfe1e4"

COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")

WIDTH, NARROW = 9.0, 4.3  # inches
DPI = 150
MAX_LABEL = 40  # characters
MAX_BESIDE_TITLE = 16  # characters in a label of a narrow legend that leaves room for a title
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_THEME: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "text.hinting": "no_hinting",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "hushnet",  # the same figure gives the same bytes
    "figure.facecolor": "white",
    "figure.constrained_layout.h_pad": 0.06,
    "savefig.bbox": "standard",
    "axes.facecolor": "white",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": SILVER,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": SILVER,
    "ytick.color": SILVER,
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
}


class _Reflowing(Figure):
    """A figure that can be laid out again at a phone's width."""


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.6, reflows: bool = False, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure, `height` inches tall, and its axes row by row in one flat list.

    `options` go to `Figure.subplots`: sharex, sharey, height_ratios and so on. One column of axes
    with short titles can set `reflows`, which gives a phone a narrow copy that needs no scrolling.
    """
    matplotlib.rcParams.update(_THEME)
    kind = _Reflowing if reflows else Figure
    figure = kind(figsize=(WIDTH, height), dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def series(index: int) -> dict[str, Any]:
    """Keywords for `Axes.plot` that set the index-th line apart by colour, marker and dashes."""
    lap, place = divmod(index, len(COLOURS))
    dashes = ("-", "--", ":", "-.")[lap % 4]
    return {"color": COLOURS[place], "marker": MARKERS[place], "linestyle": dashes}


def legend(figure: Figure, columns: int = 6) -> None:
    """One legend above the figure, with each label of all its axes once."""
    if entries := _entries(figure.axes):
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def heading(axes: Axes, title: str, also: Sequence[Axes] = ()) -> None:
    """A word or two above the axes on the left, and on the right a legend for them and `also`."""
    axes.set_title(title, y=1.0, pad=8)
    if entries := _entries([axes, *also]):
        _legend_above(axes, entries, 5 if len(entries) <= 5 else 4)


def _legend_above(axes: Axes, entries: Mapping[str, Artist], columns: int) -> None:
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    axes.legend(entries.values(), entries, ncols=columns, **place)


def _entries(panels: Sequence[Axes]) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def short(text: str, limit: int = MAX_LABEL) -> str:
    """A user's text, on one line and short enough for a label."""
    text = " ".join(text.split())
    return text if len(text) <= limit else text[: limit - 1] + "…"


def save(figure: Figure, stem: Path) -> Sequence[bytes]:
    """Write STEM.svg and STEM.png, and return their bytes in that order."""
    for axes in figure.axes:
        _plain_log_labels(axes.xaxis)
        _plain_log_labels(axes.yaxis)
    png = io.BytesIO()
    with _laid_out(figure):
        figure.savefig(png, format="png", dpi=DPI, metadata={"Software": None})
        images = _svg(figure), png.getvalue()
    with writing(stem.parent):
        stem.parent.mkdir(exist_ok=True)
    for suffix, image in zip((".svg", ".png"), images, strict=True):
        write_atomically(stem.with_name(stem.name + suffix), image, locked=False)
    return images


def narrow_svg(figure: Figure) -> bytes | None:
    """The SVG at a phone's width, if the figure reflows. This alters the figure: save it first."""
    if not isinstance(figure, _Reflowing):
        return None
    figure.set_size_inches(NARROW, figure.get_figheight() * 0.85 + 0.55)
    for axes in figure.axes:
        if wide := axes.get_legend():
            labels = [text.get_text() for text in wide.get_texts()]
            handles = {label: _entries(figure.axes)[label] for label in labels}
            _legend_above(axes, handles, 2)
            if max(map(len, labels)) > MAX_BESIDE_TITLE:
                axes.set_title("")
        axes.locator_params(axis="x", nbins=4)
    if figure.legends:
        figure.legends.clear()
        legend(figure, 3)
    figure.set_layout_engine("constrained")
    with _laid_out(figure):
        return _svg(figure)


@contextmanager
def _laid_out(figure: Figure) -> Iterator[None]:
    with warnings.catch_warnings():
        # The SVG leaves text to the reader's fonts, which know more scripts than matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)  # or each format would lay it out again
        yield


def _svg(figure: Figure) -> bytes:
    svg = io.StringIO()
    figure.savefig(svg, format="svg", dpi=DPI, metadata={"Date": None, "Creator": None})
    return _NOT_XML.sub("\ufffd", svg.getvalue()).encode(errors="replace")


class _PlainLog(LogFormatter):
    """Labels the ticks that matplotlib would, without mathtext."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and _plain(x)


def _plain(value: float, _position: int | None = None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:g}"


def _plain_log_labels(axis: Axis) -> None:
    if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
        axis.set_major_formatter(FuncFormatter(_plain))
    if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
        axis.set_minor_formatter(_PlainLog(labelOnlyBase=False))
