"""Event-based sensing with precomputed trigger bounds, with every byte and joule counted.

>>> result = hushnet.run("ungm", {"trigger.delta": 5.0})
>>> result.summary["communication_rate"], result.steps["mean_0"]
>>> hushnet.compare("ungm").table
>>> hushnet.sweep("ungm", {"trigger.delta": [1, 2, 4]}, seeds=3).means
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from hushnet.by_hand import Box, Filter
from hushnet.errors import InputError, RunError
from hushnet.runs.result import Result
from hushnet.runs.sensors import Sensors
from hushnet.studies.study_result import Advice, Comparison, PaperResult, SweepResult

__all__ = [
    "Advice",
    "Box",
    "Comparison",
    "Filter",
    "InputError",
    "PaperResult",
    "Result",
    "RunError",
    "Sensors",
    "SweepResult",
    "__version__",
    "advise",
    "compare",
    "load",
    "run",
    "sweep",
]

# Each function imports its libraries when it is called, so that `import hushnet` is quick. No
# submodule may share a function's name: importing it would replace the function.

__version__: str


def __getattr__(name: str) -> str:
    if name != "__version__":
        raise AttributeError(f"module 'hushnet' has no attribute {name!r}")
    from importlib.metadata import version

    return version("hushnet")


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: Any = None,
    truth: Any = None,
    model: Any = None,
    out: str | os.PathLike[str] | None = None,
    transport: Literal["memory", "zmq"] = "memory",
) -> Result:
    """Run a scenario: a path, a shipped name, or a mapping laid out like the file.

    `overrides` maps dotted keys to values. Nothing is written unless `out` names a run folder.

    `samples` and `truth` are arrays or DataFrames with a row for each step, and NaN where a value
    is missing. `model` holds what a model file would define, by key or by attribute. A function
    may be given as `trigger.rule`.
    """
    from hushnet.runs.execute import execute
    from hushnet.scenario.experiment import Experiment
    from hushnet.scenario.source import with_own

    experiment = Experiment.load(scenario, with_own(overrides, samples, truth, model))
    return execute(experiment, folder=None if out is None else Path(out), transport=transport)


def load(folder: str | os.PathLike[str]) -> Any:
    """Open any folder that hushnet wrote.

    A run gives a `Result`, and a standing observer's folder gives `Sensors`. A study gives a
    `Comparison`, a `SweepResult` of the runs so far, an `Advice` or a `PaperResult`.
    """
    from hushnet.studies.opening import open_folder

    if not isinstance(folder, str | os.PathLike) or "\0" in os.fspath(folder):
        raise InputError(f"`folder` cannot be {repr(folder)[:60]}; give a path")
    return open_folder(Path(folder))


def compare(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: Any = None,
    truth: Any = None,
    model: Any = None,
    match: Literal["delta", "rmse", "rate"] = "delta",
    seeds: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Run every link strategy on the same samples, and name a winner or a tie.

    `scenario` and `overrides` are as for `run`. With match="rmse" or "rate", each strategy's Δ is
    searched for the scenario's own figure. A winner needs three `seeds` or more, and among several
    seeds failed runs give a RuntimeWarning. Nothing is written unless `out` names a folder.
    """
    from hushnet import arguments
    from hushnet.scenario.source import with_own
    from hushnet.studies.compare.study import run_comparison

    with arguments.errors_naming_arguments():
        result = run_comparison(
            arguments.as_scenario(scenario),
            with_own(arguments.as_overrides(overrides), samples, truth, model),
            match=arguments.as_match(match),
            seeds=arguments.as_count("seeds", seeds),
            workers=arguments.as_workers(workers),
            out=arguments.as_folder(out),
        )
    _tell_of_failures(result.summary)
    return result


def sweep(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any] | str],
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: Any = None,
    truth: Any = None,
    model: Any = None,
    seeds: int | None = None,
    estimation_only: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> SweepResult:
    """Run a scenario at every combination of the values in `vary`, each with `seeds` seeds.

    `vary` maps dotted keys to lists, arrays or ranges, or to strings such as "0:12:0.5".
    Nothing is written unless `out` names a folder, and then the same call resumes.
    Failed runs give a RuntimeWarning and stay in `.runs`. If all fail, RunError is raised.
    """
    from hushnet import arguments
    from hushnet.scenario.source import with_own
    from hushnet.studies.sweep.study import run_sweep

    with arguments.errors_naming_arguments():
        result = run_sweep(
            arguments.as_scenario(scenario),
            arguments.as_variations(vary),
            with_own(arguments.as_overrides(overrides), samples, truth, model),
            seeds=arguments.as_count("seeds", seeds),
            estimation_only=bool(estimation_only),
            workers=arguments.as_workers(workers),
            scheduler=arguments.as_text("scheduler", scheduler),
            out=arguments.as_folder(out),
        )
    _tell_of_failures(result.summary)
    return result


def _tell_of_failures(summary: Mapping[str, Any]) -> None:
    from hushnet.warning_rules import failures

    if (runs := summary["runs"])["failed"]:
        text = f"{runs['failed']:,} of {runs['planned']:,} runs failed.\n{failures(summary)[0]}"
        if not runs["finished"]:
            raise RunError(text)
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def advise(
    log: str | os.PathLike[str],
    column: str | Iterable[str] | None = None,
    tolerance: float | Iterable[float] | None = None,
    *,
    radio: str | None = None,
    max_delay: float | None = None,
    sample_time: float | None = None,
    model: str | Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    **read_options: Any,
) -> Advice:
    """Fit a model to a logger's file, and recommend a strategy for the error that you allow.

    `column` may be left out if the log has only one. `tolerance` must be given: one for all
    columns, or one for each. `max_delay` is the seconds that a sample may take to arrive. `model`
    limits the models that are tried. Nothing is written unless `out` names a folder.

    `read_options` say what the file leaves open: missing, time_column, time_unit, date_order,
    decimal, separator, header_line, encoding and sheet. where={"device": "fridge"} picks one
    series, hold=True reads a log of changes, and wrap=360 reads an angle.
    """
    from hushnet import arguments
    from hushnet.studies.advise.question import make_question
    from hushnet.studies.advise.study import give_advice

    if tolerance is None:
        raise InputError("`tolerance` is missing; give the error allowed, in the column's units")
    period = None if sample_time is None else arguments.as_number("sample_time", sample_time)
    delay = None if max_delay is None else arguments.as_number("max_delay", max_delay)
    with arguments.errors_naming_arguments():
        question = make_question(
            arguments.as_path("log", log),
            arguments.as_names("column", column),
            arguments.as_numbers("tolerance", tolerance),
            radio=arguments.as_text("radio", radio),
            max_delay=delay,
            sample_time=period,
            models=arguments.as_names("model", model),
            overrides=arguments.as_overrides(overrides),
            read_options=arguments.as_read_options(read_options),
        )
        return give_advice(
            question, out=arguments.as_folder(out), workers=arguments.as_workers(workers)
        )
