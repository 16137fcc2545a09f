"""A snapshot: the JSON that the page draws for one view of a sensor."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from hushnet.live.shelf import View
from hushnet.live.subject import Facts, Retired, Served
from hushnet.scenario.experiment import Experiment
from hushnet.storage.steps import TableRow, columns
from hushnet.warning_rules import INCOMPLETE, warnings_of
from hushnet.wording import (
    Summary,
    error_key,
    lifetime,
    scaled,
    significant,
    verdict,
)
from hushnet_protocol.geometry import Geometry


def snapshot(
    subject: Served | Retired, view: View, experiment: Experiment, now: float
) -> dict[str, Any]:
    model, facts = experiment.model, subject.facts(experiment, now)
    channel, state = min(view.channel, model.channels - 1), min(view.state, model.states - 1)
    summary, baseline, radio = facts.summary, facts.baseline, subject.radio
    if summary["strategy"] == "always":
        baseline = summary
    warnings = warnings_of(summary)
    if isinstance(subject, Served):  # a run in progress is not expected to be complete
        warnings = [text for text in warnings if text != INCOMPLETE]
    first = int(facts.rows[0][0]) if facts.rows else 0
    return {
        "name": view.sensor,
        "status": subject.status(now)[0],
        "folder": str(subject.folder),
        "settings": _settings(experiment, channel),
        "summary": summary,
        "verdict": verdict(summary, baseline) if summary["steps"] else "",
        "warnings": warnings,
        "cautions": warnings,  # the first release's name
        "totals": _totals(summary, baseline),
        "estimated": bool(baseline.get("estimated")),
        "steps": _steps(facts.rows, experiment, channel, state),
        "ahead": _ahead(facts, experiment.geometry.delta[channel], channel),
        "radio": radio and {"first": radio.first, **radio.since(first)},
    }


def _settings(experiment: Experiment, channel: int) -> dict[str, Any]:
    model, geometry, link = experiment.model, experiment.geometry, experiment.scenario.link
    return {
        "model": model.name,
        "channels": model.channels,
        "states": model.states,
        "weighted": geometry.weights is not None,
        "delta": geometry.delta[channel],
        "sample_time": experiment.sample_time,
        "strategy": experiment.strategy.label,
        "radio": experiment.scenario.radio.profile,
        "lossy": bool(link.loss or link.outages or link.outage_every),
        "particles": experiment.settings.particles,
        "exchange_s": experiment.link.exchange().radio_on,
    }


def _totals(run: Summary, baseline: Summary) -> dict[str, Any]:
    """Each total of the run and of its baseline, as a number and as text."""

    def pair(read: Callable[[Summary], Any], write: Callable[[Any], str]) -> list[dict[str, Any]]:
        return [{"value": value, "text": write(value)} for value in (read(run), read(baseline))]

    def payload(summary: Summary) -> int:
        return int(summary.get("uplink_bytes", 0) + summary.get("downlink_bytes", 0))

    error = error_key([run])
    return {
        "samples": [
            {"value": count, "text": f"{count:,}"}
            for count in (run["events"], run["steps"] - run["samples_missing"])
        ],
        "bytes": pair(payload, partial(scaled, unit="B")),
        "radio": pair(lambda each: each["radio_on_s"], partial(scaled, unit="s")),
        "energy": pair(lambda each: each["energy_j"], partial(scaled, unit="J")),
        "battery": pair(lambda each: each["battery_days"], lifetime),
        "error": pair(lambda each: each.get(error), significant),
    }


def _steps(
    rows: list[TableRow], experiment: Experiment, channel: int, state: int
) -> dict[str, list[float]]:
    model = experiment.model
    place = {name: i for i, name in enumerate(columns(model.channels, model.states))}
    chosen = {name: name for name in ("k", "sent", "forced")}
    chosen |= {name: f"{name}_{channel}" for name in ("low", "high")}
    chosen |= {name: f"{name}_{state}" for name in ("mean", "std", "true")}
    steps = {name: [row[place[column]] for row in rows] for name, column in chosen.items()}
    samples = [place[f"y_{i}"] for i in range(model.channels)]
    steps["y"] = [
        _as_judged(experiment.geometry, [row[i] for i in samples], channel, (low + high) / 2)
        for row, low, high in zip(rows, steps["low"], steps["high"], strict=True)
    ]
    return steps


def _as_judged(geometry: Geometry, sample: list[float], channel: int, centre: float) -> float:
    """The number that the sensor held against the box: F·y, and an angle on the nearest turn."""
    z, period = geometry.weigh(tuple(sample))[channel], geometry.wrap[channel]
    if period and math.isfinite(z - centre):
        return centre + math.remainder(z - centre, period)
    return z


def _ahead(facts: Facts, delta: float, channel: int) -> dict[str, Any]:
    first, centres, horizon = facts.ahead or (0, [], None)
    return {
        "k": list(range(first, first + len(centres))),
        "low": [centre[channel] - delta for centre in centres],
        "high": [centre[channel] + delta for centre in centres],
        "horizon": horizon,
    }
