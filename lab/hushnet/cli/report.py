"""`hushnet report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Any folder of results.")],
    baseline: Annotated[
        bool,
        typer.Option(
            "--baseline",
            help="First send everything on a run's samples, to compare. Runs DIR/model.py.",
        ),
    ] = False,
) -> None:
    """Draw report.html and the figures again, from a stored folder."""
    if baseline:
        _write_baseline(folder)
    print(draw_report(folder))


def draw_report(folder: Path) -> str:
    """Draw a folder's report, and return the lines that say where it is."""
    from hushnet.reports import FIGURES, MAIN_FIGURE, write_report

    page, figure = write_report(folder), folder / FIGURES / f"{MAIN_FIGURE}.png"
    return f"Report:  {page}" + f"\nFigure:  {figure}" * figure.exists()


def _write_baseline(folder: Path) -> None:
    from hushnet.cli import terminal
    from hushnet.reports import reading_from
    from hushnet.runs.with_baseline import add_baseline

    with reading_from(folder):
        signal = add_baseline(folder, terminal.Terminal())
    if signal:
        terminal.note("Stopped. The folder is as it was.")
        raise typer.Exit(128 + signal)
