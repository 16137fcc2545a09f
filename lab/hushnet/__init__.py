"""Event-based sensing with precomputed trigger bounds, with every byte and joule counted.

>>> result = hushnet.run("ungm", {"trigger.delta": 5.0})
>>> result.summary["communication_rate"], result.steps["mean_0"]
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from hushnet.errors import InputError, RunError
from hushnet.runs.result import Result, load_result

__all__ = ["InputError", "Result", "RunError", "load", "run"]


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    transport: Literal["memory", "zmq"] = "memory",
) -> Result:
    """Run a scenario: a path, a shipped name, or a mapping laid out like the file.

    `overrides` maps dotted keys to values. Nothing is written unless `out` names a run folder.
    """
    from hushnet.runs.execute import execute
    from hushnet.scenario.experiment import Experiment

    folder = None if out is None else Path(out)
    return execute(Experiment.load(scenario, overrides), folder=folder, transport=transport)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder."""
    return load_result(Path(folder))
