"""`hushnet advise` and `hushnet example-log`."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushnet.cli.options import Json, Out, Set
from hushnet.errors import InputError

if TYPE_CHECKING:
    from hushnet.datalogs.options import ReadOptions


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def advise(
    context: typer.Context,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A logger's text file or xlsx.")],
    tolerance: Annotated[
        list[float], _option("X", "The error allowed: one for all columns, or one for each.")
    ],
    column: Annotated[
        list[str] | None, _option("NAME", "A unique part of a column's name. Repeatable.")
    ] = None,
    radio: Annotated[str | None, _option("PROFILE", "The radio; cc2420 by default.")] = None,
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
    settings: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit a model to your own log, and recommend a strategy for an error that you allow."""
    from hushnet.cli import terminal
    from hushnet.cli.report import draw_report
    from hushnet.scenario.files import parse_settings
    from hushnet.storage.folders import prepare_folder
    from hushnet.storage.names import SCENARIO
    from hushnet.storage.summaries import to_json
    from hushnet.studies.advise import SERIES, advice, explanation
    from hushnet.studies.advise.families import FAMILIES
    from hushnet.studies.advise.question import Question

    overrides = parse_settings(settings or ()) | ({} if radio is None else {"radio.profile": radio})
    families = list(dict.fromkeys(model or FAMILIES))
    options = _read_options(context.params)
    question = Question(log, column or [], tolerance, options, sample_time, families, overrides)
    with terminal.stderr.status("Reading the log and preparing the filter"):
        problem = question.read()
    for line in (*problem.log.notes, *(f"Warning: {each}" for each in advice.doubts(problem))):
        terminal.note(line)
    folder = terminal.out_folder(out, log.name, "advise")
    prepare_folder(folder, advice.FILES)
    with terminal.progress("Models and strategies", advice.count_tasks(question)) as show:
        result = advice.advise(problem, show)
    summary = result.summary
    if as_json:
        print(to_json(summary))
    else:
        for line in (explanation.split(summary), *explanation.models(summary)):
            terminal.say(line)
        terminal.show_table(*explanation.strategy_table(summary))
        for line in (summary["verdict"], *explanation.footnotes(summary)):
            terminal.say(line)
    result.store(folder)
    terminal.note(draw_report(folder))
    terminal.note(f"Series:  {folder / SERIES}")
    terminal.note(f"Repeat:  hushnet run {quote(str(folder / SCENARIO))}")


def example_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, such as site.csv.")],
) -> None:
    """Write a simulated week of a temperature logger, to try `advise` on."""
    from hushnet.studies.advise.example import write_example

    write_example(file)
    print(f"Wrote {file}: a simulated week of outdoor temperature, in the column Temp.")


def _read_options(parameters: dict[str, Any]) -> "ReadOptions":
    """Each field of `ReadOptions` is a parameter of the command, under the same name."""
    from pydantic import ValidationError

    from hushnet.datalogs.options import ReadOptions
    from hushnet.studies.advise.question import flag

    given = {name: parameters[name] for name in ReadOptions.model_fields}
    try:
        return ReadOptions(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        remedy = problem["msg"].removeprefix("Value error, ").replace("Input should be", "give")
        raise InputError(f"{flag(str(problem['loc'][0]))} {problem['input']!r}: {remedy}") from None
