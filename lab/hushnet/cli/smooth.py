"""`hushnet smooth`."""

from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import overrides_of
from hushnet.cli.report import draw_report


def smooth(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key of [filter]. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default RUN/smoothed.csv, which the report draws."),
    ] = None,
) -> None:
    """Estimate each step of a stored run from all of its evidence, later steps included.

    This runs RUN/model.py, if there is one.
    """
    from hushnet.cli import terminal
    from hushnet.runs.smoothing import write_smoothed
    from hushnet.wording import significant

    path, filtered, smoothed = write_smoothed(
        folder, overrides_of(settings), out, terminal.Terminal()
    )
    if filtered is not None and smoothed is not None:
        print(
            f"RMSE {significant(smoothed)} smoothed, where the filter had {significant(filtered)}."
        )
    print(f"Steps:   {path}")
    if not out:
        print(draw_report(folder))
