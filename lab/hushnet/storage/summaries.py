"""summary.json, which says what a folder holds and in which format, and a run's baseline.json."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import BASELINE, SUMMARY

FORMAT = 1

# The keys that readers rely on: those that a baseline must have, and a run, and their types.
_BASELINE_KEYS = ("steps", "events", "communication_rate", "radio_on_s", "energy_j", "battery_days")
_RUN_COUNTS = ("forced_events", "samples_missing", "samples_lost", "uplink_bytes", "downlink_bytes")
_RUN_KEYS = (*_BASELINE_KEYS, *_RUN_COUNTS, "sensor", "strategy", "complete")
_COUNT, _NUMBER_OR_NULL = (int,), (int, float, type(None))
_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("steps", "events", *_RUN_COUNTS), _COUNT),
    **dict.fromkeys(("radio_on_s", "energy_j", "battery_days"), _NUMBER_OR_NULL),
    **dict.fromkeys(("rmse", "cross_entropy", "reconstruction_rmse"), _NUMBER_OR_NULL),
    **dict.fromkeys(("sensor", "strategy"), (str,)),
    "communication_rate": (int, float),
    "complete": (bool,),
    "warnings": (list,),
}


def to_json(data: object, indent: int | None = 2) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=indent)


def write_summary(folder: Path, summary: dict[str, Any], *, durable: bool = True) -> None:
    """Every result folder has one, with its `format` and its `kind`."""
    write_atomically(folder / SUMMARY, to_json(summary).encode() + b"\n", durable=durable)


def stored_json(path: Path) -> dict[str, Any] | None:
    """A file's JSON object, or None if it is none or has no `format`. This may raise OSError."""
    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    return data if isinstance(data, dict) and type(data.get("format")) is int else None


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = stored_json(path)
    except OSError as error:
        with suppress(OSError):
            if not path.exists() and (inner := min(folder.glob(f"*/{SUMMARY}"), default=None)):
                raise InputError(
                    f"{folder} holds results; give one, such as {inner.parent}"
                ) from None
        raise InputError(
            f"cannot read {path}: {error.strerror}; give a folder that hushnet wrote"
        ) from None
    if summary is None:
        raise InputError(f"{path} is damaged or not hushnet's; give a folder that hushnet wrote")
    if summary["format"] > FORMAT:
        raise InputError(f"{path} has format {summary['format']}; upgrade hushnet to read it")
    if summary.get("kind") == "run" and (damage := damage_in_run(summary)):
        raise InputError(f"{path} is damaged or incomplete ({damage}); run its scenario.toml again")
    return summary


def read_baseline(folder: Path) -> dict[str, Any] | None:
    """The summary of sending every sample of a run, if the run has one."""
    path = folder / BASELINE
    try:
        baseline = stored_json(path)
    except FileNotFoundError:
        return None
    except OSError:
        baseline = None
    if baseline is None or baseline["format"] != FORMAT or _damage(baseline, _BASELINE_KEYS):
        raise InputError(f"cannot read {path}; make it again with `hushnet report --baseline`")
    return baseline


def damage_in_run(summary: Mapping[str, Any]) -> str | None:
    """What is wrong with a run's summary, if anything is."""
    return _damage(summary, _RUN_KEYS)


def _damage(data: Mapping[str, Any], required: Collection[str]) -> str | None:
    for key, types in _TYPES.items():
        if key not in data:
            if key in required:
                return f"it has no key {key}"
        elif type(value := data[key]) not in types or (types == _COUNT and not 0 <= value < 2**63):
            return f"{key} cannot be {json.dumps(value)[:40]}"
    return None
