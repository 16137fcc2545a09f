"""`hushnet advise` and `hushnet example-log`."""

from collections.abc import Mapping
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from hushnet.cli.options import Json, Out, Set, Workers, overrides_of


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def advise(
    context: typer.Context,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A text, JSON or xlsx log.")],
    tolerance: Annotated[
        list[float], _option("X", "The error allowed: one for all columns, or one for each.")
    ],
    column: Annotated[
        list[str] | None, _option("NAME", "A unique part of a column's name. Repeatable.")
    ] = None,
    radio: Annotated[str | None, _option("PROFILE", "The radio; cc2420 by default.")] = None,
    max_delay: Annotated[
        float | None, _option("S", "Seconds that a sample may take to arrive; 0 by default.")
    ] = None,
    sample_time: Annotated[
        float | None, _option("S", "Seconds between samples, if the log does not say.")
    ] = None,
    model: Annotated[
        list[str] | None,
        _option(
            "NAME",
            "Try only local-level, damped-trend, autoregression or daily-cycle. Repeatable.",
        ),
    ] = None,
    missing: Annotated[
        list[float] | None, _option("N", "A number that marks a missing sample. Repeatable.")
    ] = None,
    time_column: Annotated[
        str | None, _option("NAME", "The column of times, several as Date+Time, or none.")
    ] = None,
    time_unit: Annotated[
        str | None, _option("UNIT", "Of times that are plain numbers: ns, us, ms, s, min, h or d.")
    ] = None,
    date_order: Annotated[str | None, _option("ORDER", "ymd, dmy or mdy.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: '.' or ','.")] = None,
    separator: Annotated[
        str | None, _option("CHAR", "The character between columns, or tab or space.")
    ] = None,
    header_line: Annotated[
        int | None, _option("N", "The line with the column names, or 0 if there is none.")
    ] = None,
    encoding: Annotated[str | None, _option("NAME", "The text encoding, such as cp1252.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of an xlsx workbook.")] = None,
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Read only the rows of one series. Repeatable.")
    ] = None,
    hold: Annotated[
        bool, typer.Option("--hold", help="A value lasts until the next row: a log of changes.")
    ] = False,
    wrap: Annotated[
        list[float] | None,
        _option("PERIOD", "An angle's period: one for all columns, or one for each, 0 for none."),
    ] = None,
    workers: Workers = None,
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit a model to your own log, and recommend a scheme for an error that you allow."""
    from hushnet.cli import terminal
    from hushnet.cli.report import draw_report
    from hushnet.datalogs.options import ReadOptions
    from hushnet.storage.names import SCENARIO, SERIES_CSV
    from hushnet.studies.advise.question import make_question
    from hushnet.studies.advise.study import give_advice

    question = make_question(
        log,
        column or [],
        tolerance,
        radio=radio,
        max_delay=max_delay,
        sample_time=sample_time,
        models=model or [],
        overrides=overrides_of(settings),
        # Each field of ReadOptions is a parameter of this command, under the same name.
        read_options={name: context.params[name] for name in ReadOptions.model_fields},
    )
    advice = give_advice(
        question,
        out=out,
        workers=workers,
        always_store=True,
        audience=terminal.Terminal(),
        on_summary=lambda summary: _show(summary, as_json),
    )
    folder = advice.folder
    assert folder
    terminal.note(draw_report(folder))
    terminal.note(f"Series:  {folder / SERIES_CSV}")
    terminal.note(f"Repeat:  hushnet run {quote(str(folder / SCENARIO))}")
    if not as_json:
        _show_way_on(advice.summary, folder)


def _show(summary: Mapping[str, Any], as_json: bool) -> None:
    from hushnet.cli import terminal
    from hushnet.storage.summaries import to_json
    from hushnet.studies.advise import presentation

    if as_json:
        print(to_json(summary))
        return
    for line in (presentation.split(summary), *presentation.models(summary)):
        terminal.say(line)
    terminal.show_table(*presentation.strategy_table(summary), grouped=True)
    terminal.say(summary["verdict"])
    terminal.show_table(*presentation.trade_off_table(summary))
    for line in presentation.footnotes(summary):
        terminal.say(line)
    terminal.show_warnings(summary)


def _show_way_on(summary: Mapping[str, Any], folder: Path) -> None:
    from hushnet.cli import terminal
    from hushnet.studies.advise import presentation

    terminal.say("\nOn the device")
    for name, setting in presentation.device_lines(summary):
        terminal.say(f"  {name:<15}{setting}")
    for sentence, command in presentation.way_on(summary, folder):
        terminal.say(f"{sentence}\n  {command}")


def example_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, such as site.csv.")],
) -> None:
    """Write a simulated week of a temperature logger, to try `advise` on."""
    from hushnet.studies.advise.example import write_example

    write_example(file)
    print(f"Wrote {file}: a simulated week of outdoor temperature, in the column Temp.")
