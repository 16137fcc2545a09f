"""summary.json, which says what a folder holds and in which format, and a run's baseline.json."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import BASELINE, SUMMARY

FORMAT = 1

# What readers rely on in a baseline, and in a run's summary. A count is never negative.
_NUMBER, _UNKNOWN = (int, float), (type(None),)
_BASELINE_KEYS = {
    **dict.fromkeys(("steps", "events"), (int,)),
    "communication_rate": _NUMBER,
    **dict.fromkeys(("radio_on_s", "energy_j", "battery_days"), _NUMBER + _UNKNOWN),
}
_RUN_KEYS = {
    **_BASELINE_KEYS,
    **dict.fromkeys(("sensor", "strategy"), (str,)),
    "complete": (bool,),
    **dict.fromkeys(("forced_events", "samples_missing", "samples_lost"), (int,)),
    **dict.fromkeys(("uplink_bytes", "downlink_bytes"), (int,)),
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


def _damage(data: Mapping[str, Any], keys: Mapping[str, tuple[type, ...]]) -> str | None:
    for key, types in keys.items():
        if key not in data:
            return f"it has no key {key}"
        value = data[key]
        if type(value) not in types or (type(value) is int and not 0 <= value < 2**63):
            return f"{key} cannot be {json.dumps(value)[:40]}"
    return None
