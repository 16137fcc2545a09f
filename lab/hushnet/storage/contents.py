"""Which files in a folder are a result of hushnet's. All others are the user's."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage import names
from hushnet.storage.summaries import FORMAT, stored_json

# The first bytes of the files that show a result's kind when its summary cannot.
_SIGNATURES = {
    names.CHECKPOINT: (b"\x83\xa6format", "run"),
    names.STEPS: (b"k,sent,forced,ess,", "run"),
    names.COMPARISON_CSV: (b"strategy,delta_0,", "compare"),
    names.SERIES_CSV: (b"time,step,sent,forced,", "advise"),
    names.FIRST_STUDY: (b"part,delta,filter,likelihood,", "paper"),
    names.JOURNAL: (b'{"format":1,"study":', "sweep"),
}
_PARTICLES_HEADER = b"k,weight,x_0"


def files_of(kinds: Iterable[str]) -> list[str]:
    """Every file that results of these kinds may write, but for copies of code and later tables."""
    own = dict.fromkeys(name for kind in kinds for name in names.FILES_BY_KIND[kind])
    figures = (
        f"{names.FIGURES}/{name}.{suffix}"
        for name in names.FIGURE_NAMES
        for suffix in ("png", "svg")
    )
    return [*own, names.REPORT, *figures, names.SUMMARY]


def stored_files(folder: Path) -> list[str]:
    """The files of the result in `folder`, with its summary last. With no result, none."""
    if not (kinds := _stored_kinds(folder)):
        return []
    found = files_of(kinds)
    if names.SCENARIO in found:
        found[:0] = (name for key, name in names.CODE.items() if _file_of(folder, key) == name)
    if "run" in kinds and holds_particles(folder / names.PARTICLES_CSV):
        found.insert(0, names.PARTICLES_CSV)
    if "run" in kinds and holds_smoothed(folder / names.SMOOTHED_CSV):
        found.insert(0, names.SMOOTHED_CSV)
    return [name for name in found if (folder / name).is_file()]


def holds_particles(path: Path) -> bool:
    return _starts_with(path, _PARTICLES_HEADER)


def holds_smoothed(path: Path) -> bool:
    return _starts_with(path, b"k,mean_0,std_0,true_0")


def is_blank(path: Path) -> bool:
    """Whether a file is as a power cut leaves one that was not synced: empty, or all zeros."""
    with path.open("rb") as file:
        return not file.read(4096).strip(b"\0")


def _stored_kinds(folder: Path) -> set[str]:
    """Usually one. The first release left a result's tables behind when another took its folder."""
    path = folder / names.SUMMARY
    signed = {
        name for name, (start, _) in _SIGNATURES.items() if _starts_with(folder / name, start)
    }
    kinds = {_SIGNATURES[name][1] for name in signed}
    if not path.is_file():  # a table alone may be a copy that the user keeps here
        return kinds if signed & {names.CHECKPOINT, names.JOURNAL} else set()
    with suppress(OSError):
        if summary := stored_json(path):
            if summary["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {summary['format']}; "
                    "upgrade hushnet, or choose another --out"
                )
            if (kind := str(summary.get("kind"))) in names.FILES_BY_KIND:
                return {kind, *kinds}
        if not kinds and is_blank(path):  # the power failed as a result began
            return {"sweep" if (folder / names.JOURNAL).exists() else "run"}
    return kinds


def _file_of(folder: Path, section: str) -> object:
    """The file that this section of the folder's scenario names."""
    try:
        return tomllib.loads((folder / names.SCENARIO).read_text("utf-8"))[section]["file"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _starts_with(path: Path, start: bytes) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(start)) == start
    return False
