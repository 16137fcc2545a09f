"""What commands show. Results go to stdout; progress, notes and logs go to stderr."""

import logging
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeRemainingColumn

from hushnet.runs.audience import Audience
from hushnet.warning_rules import warnings_of
from hushnet.wording import (
    Summary,
    beside_baseline,
    budget_note,
    cost_table,
    delay_note,
    life_sentence,
    link_note,
    sensors_table,
    verdict,
)
from hushnet_sensor.logs import log_to_stderr

if TYPE_CHECKING:  # it loads SciPy
    from hushnet.studies.standings import Standings

TITLE_WIDTH = 100

# Users' text stays text: no markup, emoji codes or highlighting.
stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)
_warned: set[str] = set()


def say(text: str) -> None:
    stdout.print(text, soft_wrap=True)


def note(text: str) -> None:
    stderr.print(text, soft_wrap=True)


class Terminal(Audience):
    """Shows notes and progress on stderr. Making one also sends logged warnings there."""

    def __init__(self) -> None:
        log_to_stderr(logging.WARNING)
        _warned.clear()

    def note(self, text: str) -> None:
        note(text)

    def warn(self, text: str) -> None:
        _warned.add(text)
        note(f"Warning: {text}")

    def status(self, label: str) -> AbstractContextManager[object]:
        return stderr.status(label)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """A bar with the time left. With no terminal, a line at every tenth of the way."""
        columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeRemainingColumn())
        bar = Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal)
        shown = 0
        with bar:
            task = bar.add_task(label, total=total)

            def update(done: int) -> None:
                nonlocal shown
                bar.update(task, completed=done)
                if total and not stderr.is_terminal and 10 * done // total > shown:
                    shown = 10 * done // total
                    left = bar.tasks[0].time_remaining
                    ending = f", about {left:.0f} s left" if left else ""
                    print(f"{label}: {done:,} of {total:,}{ending}", file=sys.stderr, flush=True)

            yield update


@contextmanager
def resumable() -> Iterator[None]:
    """Surrounds a study that can be resumed. If it is interrupted, say so and exit with 130."""
    from hushnet.studies.resuming import Interrupted

    try:
        yield
    except Interrupted as kept:
        note(f"Stopped. {kept}; the same command goes on.")
        raise typer.Exit(130) from None


def show_table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], *, grouped: bool = False
) -> None:
    """The first column is text and the others are figures. No cell is cut to fit the terminal.

    If `grouped`, a row of one cell is a title for those below it.
    """
    filled = [[*row, *[""] * (len(headings) - len(row))] for row in rows if not grouped or row[1:]]
    widths = [max(map(len, column)) for column in zip(headings, *filled, strict=True)]

    def line(cells: Sequence[str]) -> str:
        figures = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=False))
        return "  ".join([cells[0].ljust(widths[0]), *figures]).rstrip()

    stdout.print("\n" + line(headings), style="bold", soft_wrap=True)
    for place, row in enumerate(rows):
        if grouped and len(row) == 1:
            title = textwrap.fill(row[0], TITLE_WIDTH)
            stdout.print("\n" * bool(place) + title, style="italic", soft_wrap=True)
        else:
            say(line(row))
    say("")


def show_standings(contests: Sequence["Standings"], limit: int) -> None:
    from hushnet.studies.standings import HOW_TO_READ

    for each in contests:
        show_table(*each.table(limit))
    if contests:
        say(f"{HOW_TO_READ}\n")


def show_run(summary: Summary, baseline: Summary | None, link: Summary) -> None:
    """`link` is the scenario's section of that name."""
    rows = beside_baseline(summary, baseline)
    show_table(*cost_table(rows))
    if "sensors" in summary:
        show_table(*sensors_table(summary))
    for text in filter(
        None, (link_note(link, len(rows)), delay_note(summary), budget_note(summary))
    ):
        say(text)
    if baseline and len(rows) > 1:
        say(verdict(summary, baseline))
    if life := life_sentence(summary):
        say(life)
    show_warnings(summary)


def show_warnings(summary: Summary) -> None:
    """Print a summary's warnings, except those that were shown before the work began."""
    for text in warnings_of(summary):
        if text not in _warned:
            say(f"Warning: {text}")
