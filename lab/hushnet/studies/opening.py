"""Opening any folder that hushnet wrote. None of the folder's code runs, and nothing is written."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.runs.result import Result
from hushnet.runs.sensors import Sensors, sensors_in
from hushnet.storage.names import FILES_BY_KIND, SUMMARY
from hushnet.storage.summaries import read_summary
from hushnet.studies.study_result import Advice, Comparison, PaperResult, StudyResult, SweepResult

# Each kind of study, with its result and the keys of its summary that the result relies on.
_STUDIES: dict[str, tuple[type[StudyResult], dict[str, type]]] = {
    "compare": (Comparison, {"entries": list, "verdict": str}),
    "sweep": (SweepResult, {"settings": list, "varied": list, "runs": dict}),
    "advise": (Advice, {"entries": list, "verdict": str, "columns": list}),
    "paper": (PaperResult, {"claims": list}),
}


def open_folder(folder: Path) -> Result | Sensors | StudyResult:
    with suppress(OSError):  # reading the summary will say what is wrong
        if folder.is_dir() and not (folder / SUMMARY).exists() and (names := sensors_in(folder)):
            return Sensors(folder, names)
    summary = read_summary(folder)
    if (kind := str(summary.get("kind"))) == "run":
        return Result(summary, None, folder)
    if kind not in _STUDIES:
        raise InputError(f"{folder / SUMMARY} has the unknown kind {kind!r}; upgrade hushnet")
    return (kind == "sweep" and _unfinished_sweep(summary, folder)) or _study(summary, folder)


def _study(summary: dict[str, Any], folder: Path) -> StudyResult:
    """Its tables are read now, so a later result in the folder does not change them."""
    result, keys = _STUDIES[summary["kind"]]
    if lacking := [key for key, its in keys.items() if not isinstance(summary.get(key), its)]:
        if summary.get("complete") is False:
            raise InputError(f"the study in {folder} is unfinished; run its command again to go on")
        raise InputError(
            f"{folder / SUMMARY} is damaged (it has no {lacking[0]}); run its study again"
        )
    files = {}
    for name in FILES_BY_KIND[summary["kind"]]:
        if name.endswith(".csv"):
            with suppress(OSError):  # reading that table will name the file
                files[name] = (folder / name).read_bytes()
    return result(summary, folder, files)


def _unfinished_sweep(summary: dict[str, Any], folder: Path) -> SweepResult | None:
    if summary.get("complete") is not False:
        return None
    from hushnet.studies.sweep.stored import caught_up  # it loads Numba

    try:
        latest = caught_up(summary, folder)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the sweep in {folder} is damaged; run its command again") from error
    return SweepResult(latest[0], folder, latest[1]) if latest else None
