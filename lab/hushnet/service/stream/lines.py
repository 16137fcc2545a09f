"""One line of the stream, made from one row of a run's table."""

import math
from collections.abc import Mapping

from pydantic_core import to_json

from hushnet.storage.steps import TIME, format_time

FORMAT = 1


def encode_line(
    sensor: str, run: str, row: Mapping[str, float], shape: tuple[int, int], *, final: bool
) -> bytes:
    """`shape` is the number of channels and of states. Simulation data is left out."""
    channels, states = shape

    def cells(stem: str, count: int) -> list[float]:
        return [row[f"{stem}_{i}"] for i in range(count)]

    def if_any(numbers: list[float]) -> list[float] | None:
        return None if all(map(math.isnan, numbers)) else numbers

    # Where sensors share a row, each channel says whether its own sample was sent.
    sent = [y if row.get(f"sent_{i}", 1) else math.nan for i, y in enumerate(cells("y", channels))]
    line = {
        "format": FORMAT,
        "sensor": sensor,
        "run": run,
        "step": int(row["k"]),
        "time": format_time(row.get(TIME, math.nan)) or None,
        "final": final,
        "mean": cells("mean", states),
        "std": cells("std", states),
        "value": sent if row["sent"] else None,
        "low": if_any(cells("low", channels)),
        "high": if_any(cells("high", channels)),
    }
    return to_json(line, inf_nan_mode="null") + b"\n"
