"""The commands that an empty page offers, to connect a first sensor."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hushnet.scenario.files import Overrides
from hushnet_protocol.formats.registry import DEFAULT_FORMAT

SHAPE_THE_SAMPLES = ("model", "truth", "source", "fusion")
HOST = "HOST"  # the page puts the host by which it was reached in its place


def sensor_commands(
    scenario: str,
    overrides: Overrides,
    address: str,
    keys: Path | None,
    wire: str = DEFAULT_FORMAT,
    fused: Sequence[str] = (),
) -> list[str]:
    """Write samples that suit the observer's model, and send them slowly enough to watch."""
    settings = [
        f"--set={name}={json.dumps(value, ensure_ascii=False)}"
        for name, value in _flat(overrides)
        if name.partition(".")[0] in SHAPE_THE_SAMPLES
    ]
    address = re.sub(r"^tcp://(0\.0\.0\.0|\[::\]):", f"tcp://{HOST}:", address)
    sensor = ["--pace", "0.2"] + ["--format", wire] * (wire != DEFAULT_FORMAT)
    sensor += ["--keys", str(keys)] if keys else []
    writing, sending = [], []
    for name in fused or [""]:
        file, named = f"{name or 'samples'}.txt", [name] * bool(name)
        chosen = [f"--sensor={each}" for each in named]
        writing.append(
            shlex.join(["hushnet", "samples", scenario, *settings, *chosen, "--out", file])
        )
        own = ["--connect", address, "--input", file, *(f"--name={each}" for each in named)]
        sending.append(shlex.join(["hushnet-sensor", *own, *sensor]) + " &" * bool(name))
    return writing + sending


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
