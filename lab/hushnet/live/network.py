"""A fused run on the live page, which shows one sensor at a time beside the shared estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hushnet import wording
from hushnet.live.subject import Facts
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import TableRow, columns
from hushnet.wording import Summary

_SHARED = ("rmse", "warnings", "failure")


def narrowed(facts: Facts, experiment: Experiment, name: str) -> Facts:
    """The facts as one sensor's own run would have them, but for the estimate and its error."""

    def own(run: Summary) -> dict[str, Any]:
        return {**run["sensors"][name], **{key: run[key] for key in _SHARED if key in run}}

    summary, names = own(facts.summary), experiment.columns(timed=False)
    rows = [
        _own_row(dict(zip(names, row, strict=False)), summary["channels"], experiment)
        for row in facts.rows
    ]
    return replace(facts, summary=summary, baseline=own(facts.baseline), rows=rows)


def network(facts: Facts) -> dict[str, Any]:
    """What the page shows of all the sensors together."""
    run = facts.summary
    headings, rows = wording.sensors_table(run)
    return {"headings": headings, "rows": rows, "stations": wording.stations_of(run)}


def _own_row(row: dict[str, float], channels: Sequence[int], experiment: Experiment) -> TableRow:
    sent = any(row[f"sent_{i}"] for i in channels)
    has_box = any(row[f"low_{i}"] <= row[f"high_{i}"] for i in channels)
    forced = sent and bool(row["forced"]) and not has_box and experiment.strategy.plan.has_boxes
    own = row | {"sent": int(sent), "forced": int(forced)}
    for new, old in enumerate(channels):
        own |= {f"{stem}_{new}": row[f"{stem}_{old}"] for stem in ("y", "low", "high")}
    return [own[name] for name in columns(len(channels), experiment.model.states)]
