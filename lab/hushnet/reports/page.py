"""Builds one self-contained report.html. Every string given to it is shown as text.

page = Page(folder, "Comparison", "ungm on cc2420")
page.answer("Send-on-delta is cheapest.", [KeyNumber("Energy", "1.2 J", "38% less")])
page.table(*wording.cost_table(summaries), highlight=0)
page.section("Where the energy went")
page.figure("energy", charts.energy_by_state(summaries), "Energy by radio state.")
page.settings(stored_settings(folder))
page.write()
"""

import base64
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from hushnet.errors import InputError
from hushnet.reports import FIGURES, REPORT, style
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import SCENARIO

MAX_EMBEDDED_SVG = 600_000  # bytes; the page holds a larger figure as its PNG
MAX_SETTING = 400  # characters


class KeyNumber(NamedTuple):
    label: str
    value: str
    note: str = ""


class Page:
    """Blocks appear in the order in which they are added."""

    def __init__(self, folder: Path, title: str, subtitle: str = "") -> None:
        self._folder = folder
        self._heading = {"title": title, "subtitle": subtitle}
        self._blocks: list[dict[str, Any]] = []

    def answer(
        self, sentence: str, numbers: Sequence[KeyNumber] = (), warnings: Iterable[str] = ()
    ) -> None:
        """The headline, up to four large numbers, and what to know before trusting them."""
        self._add("answer", sentence=sentence, numbers=numbers, warnings=list(warnings))

    def section(self, title: str, introduction: str = "") -> None:
        self._add("section", title=title)
        if introduction:
            self.text(introduction)

    def text(self, paragraph: str) -> None:
        self._add("text", text=paragraph)

    def bullets(self, points: Iterable[str]) -> None:
        self._add("bullets", points=list(points))

    def code(self, text: str) -> None:
        """A command or a file's text, to be copied."""
        self._add("code", text=text)

    def table(
        self,
        headings: Sequence[str],
        rows: Iterable[Sequence[str]],
        *,
        highlight: int | None = None,
        text_columns: int = 1,
        note: str = "",
        grouped: bool = False,
    ) -> None:
        """The first `text_columns` are text, the rest figures. `highlight` is a row's index.

        The last cell of a short row spans the remaining columns, to say why it has no figures.
        If `grouped`, a row of one cell is a title for those below it.
        """
        self._add(
            "table",
            headings=headings,
            rows=list(rows),
            highlight=highlight,
            text_columns=text_columns,
            note=note,
            grouped=grouped,
        )

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show a figure, and save it as figures/NAME.svg and .png. `name` is never a user's."""
        svg, png = style.save(figure, self._folder / FIGURES / name)
        media, image = ("svg+xml", svg) if len(svg) <= MAX_EMBEDDED_SVG else ("png", png)
        width, height = (round(100 * inches) for inches in figure.get_size_inches())
        narrow = style.narrow_svg(figure) if image is svg else None
        self._add(
            "figure",
            name=name,
            source=_data_url(media, image),
            narrow=narrow and _data_url("svg+xml", narrow),
            caption=caption,
            width=width,
            height=height,
        )

    def settings(self, settings: Mapping[str, Any], title: str = "Settings") -> None:
        """A section that lists values as in a TOML file: plain ones first, then each table."""
        plain = {key: value for key, value in settings.items() if not isinstance(value, Mapping)}
        tables = {key: value for key, value in settings.items() if key not in plain}
        groups = {name: list(_flat(table)) for name, table in {"": plain, **tables}.items()}
        self.section(title)
        self._add("settings", groups={name: pairs for name, pairs in groups.items() if pairs})

    def write(self) -> Path:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("hushnet.reports"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = templates.get_template("page.html").render(self._heading, blocks=self._blocks)
        write_atomically(self._folder / REPORT, html.encode(errors="replace"), locked=False)
        return self._folder / REPORT

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def stored_settings(folder: Path, name: str = SCENARIO) -> dict[str, Any]:
    """A stored scenario as plain data. No model is loaded, so none of the folder's code runs."""
    path = folder / name
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; restore it") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}; restore it") from None


def _data_url(media: str, image: bytes) -> str:
    return f"data:image/{media};base64,{base64.b64encode(image).decode()}"


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            text = str(value).lower() if isinstance(value, bool) else str(value)
            yield f"{prefix}{key}", style.short(text, MAX_SETTING)
