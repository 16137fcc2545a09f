"""From the advice to a deployment: the device's settings, and the scenario that serves it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.schema import FORMAT
from hushnet.studies.advise.choice import linear_model
from hushnet.studies.advise.families import CYCLE
from hushnet.studies.advise.fitting import Fit, Start
from hushnet.studies.advise.question import Problem
from hushnet_protocol.messages import Policy, Rules

# Keys that only describe the log or the simulation.
_NOT_SERVED: dict[str, Any] = {
    "source": True,
    "steps": True,
    "link": {"loss", "burst", "duplicate", "reorder", "outages", "outage_every", "outage_length"},
}


def device_settings(experiment: Experiment, served: dict[str, Any]) -> dict[str, Any]:
    scenario, link, rules = experiment.scenario, experiment.link, experiment.rules(virtual=False)
    has_boxes = experiment.strategy.has_horizon or experiment.strategy.speaks_first
    return {
        "format": scenario.link.format,
        "strategy": experiment.strategy.name,
        "policy": int(rules.policy),
        "channels": experiment.model.channels,
        "frame": link.abilities.frame if link.abilities else None,
        "boxes": (link.horizon().limit - 1) * has_boxes,
        "sample_time": experiment.sample_time,
        "tolerance": list(experiment.geometry.delta),
        "resolution": list(experiment.ticks),
        "max_silence": rules.max_silence,
        "max_delay": scenario.link.max_delay,
        "acknowledge": scenario.link.acknowledge,
        "doze": link.dozes,
        "x0_time": served["model"].get("x0_time"),
        "tuning": {name: getattr(scenario.trigger, name) for name in experiment.strategy.keys},
        "c_flags": _c_flags(rules, has_boxes),
    }


def _c_flags(rules: Rules, has_boxes: bool) -> list[str]:
    """The switches of sensor/c/hushnet.h that leave out what these rules do not use."""
    needs = {
        "BOXES": has_boxes,
        "TREND": rules.policy is Policy.TREND,
        "DBP": rules.policy is Policy.DBP,
        "BUNDLES": rules.bundles,
        "CHANNELS": len(rules.geometry.delta) > 1,
    }
    return [f"-DHUSHNET_WITH_{part}=0" for part, is_needed in needs.items() if not is_needed]


def served(problem: Problem, experiment: Experiment, fits: Sequence[Fit]) -> dict[str, Any]:
    """The recommended scheme under the real clock, for a run that may start at any time."""
    times = problem.log.times
    starts = [_at_any_time(each, knows_phase=times is not None) for each in fits]
    model = experiment.scenario.model.model_dump(exclude_none=True)
    model |= linear_model([each.system for each in fits], starts)
    if times is not None and any(each.is_daily for each in fits):
        model["x0_time"] = times[problem.split].timetz().isoformat("seconds")
    if any(experiment.model.wrap):
        model["wrap"] = list(experiment.model.wrap)
    data = experiment.scenario.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_SERVED)
    labels = {"channel_names": problem.labels, **data.get("labels", {})}
    data.pop("model")  # it is long, and so goes last
    return {"format": FORMAT, **data, "clock": "real", "labels": labels, "model": model}


def _at_any_time(fit: Fit, *, knows_phase: bool) -> Start:
    """Of the state at the fitted part's end, only a daily cycle still says something later."""
    x0, variances = np.zeros_like(fit.following.x0), fit.following.P0.diagonal().copy()
    variances += fit.following.x0**2 * (np.arange(len(x0)) > 0)  # the first sample sets the level
    if fit.is_daily:
        cycle = fit.following.x0[CYCLE]
        x0[CYCLE] = cycle * knows_phase
        unsure = fit.following.P0.diagonal()[CYCLE].max()
        variances[CYCLE] = unsure + (not knows_phase) * cycle @ cycle / 2
    return Start(x0, np.diag([float(f"{each:.4g}") for each in variances]))
