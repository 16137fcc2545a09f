"""What commands show. Results go to stdout; progress, notes and logs go to stderr."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeRemainingColumn

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides, parse_settings
from hushnet.storage.folders import default_folder
from hushnet.wording import Summary, beside_baseline, cautions, cost_table, verdict
from hushnet_sensor.logs import log_to_stderr

# Users' text stays text: no markup, emoji codes or highlighting.
stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str) -> None:
    stdout.print(text, soft_wrap=True)


def note(text: str) -> None:
    stderr.print(text, soft_wrap=True)


def load_experiment(
    scenario: str,
    settings: Sequence[str] | None,
    overrides: Overrides | None = None,
    *,
    read_source: bool = True,
) -> Experiment:
    """From the command line's arguments. Overrides that are None were not given."""
    log_to_stderr(logging.WARNING)
    given = {name: value for name, value in (overrides or {}).items() if value is not None}
    with stderr.status("Preparing the filter (its first use compiles it)"):
        experiment = Experiment.load(
            scenario, parse_settings(settings or ()) | given, read_source=read_source
        )
        experiment.warm_up()
    for line in (*experiment.notes, *(f"Warning: {each}" for each in experiment.warnings)):
        note(line)
    return experiment


def out_folder(out: Path | None, scenario: str, command: str = "") -> Path:
    return out or default_folder("-".join(filter(None, [command, Path(scenario).stem])))


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar with the time left. Where there is no terminal, a line at every tenth of the way."""
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeRemainingColumn())
    shown = 0
    with Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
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


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column is text and the others are figures. It is never cut to fit."""
    rows = [[*row, *[""] * (len(headings) - len(row))] for row in rows]
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        figures = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
        return "  ".join([cells[0].ljust(widths[0]), *figures]).rstrip()

    stdout.print("\n" + line(headings), style="bold", soft_wrap=True)
    say("\n".join([*map(line, rows), ""]))


def show_costs(summaries: Mapping[str, Summary]) -> None:
    show_table(*cost_table(summaries))


def show_run(summary: Summary, baseline: Summary | None) -> None:
    rows = beside_baseline(summary, baseline)
    show_costs(rows)
    if baseline and len(rows) > 1:
        say(verdict(summary, baseline))
    for caution in cautions(summary):
        say(caution)
