"""summary.json, which says what a folder holds and in which format, and a run's baseline.json."""

import json
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import BASELINE, SUMMARY

FORMAT = 1


def to_json(data: object, indent: int | None = 2) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=indent)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Every result folder has one, with its `format` and its `kind`."""
    write_atomically(folder / SUMMARY, to_json(summary).encode() + b"\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; give a folder that hushnet wrote"
        ) from None
    except ValueError:
        summary = None
    if not isinstance(summary, dict) or type(summary.get("format")) is not int:
        raise InputError(f"{path} is damaged or not hushnet's; give a folder that hushnet wrote")
    if summary["format"] > FORMAT:
        raise InputError(f"{path} has format {summary['format']}; upgrade hushnet to read it")
    return summary


def read_baseline(folder: Path) -> dict[str, Any] | None:
    """The summary of sending every sample of a run, if the run has one."""
    path = folder / BASELINE
    try:
        baseline = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        baseline = None
    if not isinstance(baseline, dict) or baseline.get("format") != FORMAT:
        raise InputError(f"cannot read {path}; make it again with `hushnet report --baseline`")
    return baseline
