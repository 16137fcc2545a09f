"""Warnings on settings that are allowed, and are probably not what the user meant."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from hushnet.scenario.schema import Scenario
from hushnet.scenario.wire import USE_COMPACT
from hushnet_observer.horizons import HORIZONS
from hushnet_observer.strategies.plan import Downlinked
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.user_triggers import is_repeatable

if TYPE_CHECKING:
    from hushnet.scenario.experiment import Experiment

LEAST_WAITS = 4  # full delays in a run, to show the pace of its reports


def doubts_on(experiment: "Experiment") -> Iterator[str]:
    yield from _idle_settings(experiment.scenario)
    yield from experiment.model.warnings
    geometry, strategy = experiment.geometry, experiment.strategy
    for channel, (delta, period) in enumerate(zip(geometry.delta, geometry.wrap, strict=True)):
        if 0 < period <= 2 * delta:
            yield (
                f"trigger.delta = {delta:g} is half the period of channel {channel} or more, so "
                f"its box holds every angle; set it below {period / 2:.4g} in that channel"
            )
    scenario, link = experiment.scenario, experiment.link
    if scenario.link.doze and not link.dozes and link.profile.radio.streams:
        yield "link.doze has no effect, since the answer comes before this radio could wake again"
    yield from _on_hardware(experiment)
    yield from _on_length(experiment)
    if experiment.ticks and experiment.model.sample_y and scenario.trigger.resolution is None:
        yield (
            "The compact wire rounds values, and the model's own log_likelihood is not told; "
            "set trigger.resolution to a step that does no harm"
        )
    if experiment.ticks and experiment.model.sample_y and (partial := experiment.partial_samples):
        yield (
            f"{partial:,} samples lack a channel, and a model with its own sample_y learns nothing "
            "from them; fill the gaps, or give the model R in its place"
        )
    truth = experiment.source.truth if experiment.source else None
    if truth is not None and np.isnan(truth).any(axis=1).all():
        yield "No step has a true value for every state, so nothing is scored"
    if not experiment.scenario.trigger.is_own:
        return
    if not issubclass(strategy.plan, Downlinked):
        yield f"Your trigger has no effect with the strategy {strategy.name}"
    elif not is_repeatable(experiment.trigger, experiment.estimator("")):
        yield (
            "Your trigger gives two centres for one forecast, so no seed can repeat this run; "
            "keep no state in it, and seed any random numbers with forecast.step"
        )


def longest_judged_delay(duration: float, budget_windows: Iterable[float]) -> float:
    """A short run is scaled up without its closing report, which holds all that still waited."""
    return duration / LEAST_WAITS if duration < max(budget_windows, default=0) else math.inf


def _on_length(experiment: "Experiment") -> Iterator[str]:
    duration, delay = experiment.steps * experiment.sample_time, experiment.scenario.link.max_delay
    windows = (budget.window_s for budget in experiment.link.profile.budgets)
    # A standing observer keeps the real clock, and ignores `steps`.
    if experiment.virtual and delay > longest_judged_delay(duration, windows):
        yield (
            f"In a run of {duration:,.4g} s, few reports wait their full {delay:,g} s, so the "
            "budgets may be broken though they seem kept; use more samples, or a shorter delay"
        )


def _on_hardware(experiment: "Experiment") -> Iterator[str]:
    scenario, link = experiment.scenario, experiment.link
    cell, radio = scenario.sensor.cell, link.profile.radio
    if (peak := 1000 * max(link.profile.power) / cell.volts) > cell.pulse_ma:
        yield (
            f"The radio draws about {peak:,.0f} mA, and a {scenario.sensor.battery} gives less "
            f"than its capacity in pulses above {cell.pulse_ma:g} mA, so the battery life is too "
            "long; put a capacitor across the cell, or choose another sensor.battery"
        )
    if (
        scenario.radio.network
        and radio.windows
        and not experiment.ticks
        and link.frames_per_event > 1
    ):
        yield (
            f"An event in msgpack takes {link.frames_per_event} uplinks of {radio.max_payload} "
            f"bytes, which {scenario.radio.network} does not join up; {USE_COMPACT}"
        )


def _idle_settings(scenario: Scenario) -> Iterator[str]:
    """The keys that were changed and that the other settings ignore."""
    horizon, trigger = scenario.horizon, scenario.trigger
    changed = horizon.model_dump(exclude_defaults=True)
    for rule, kind in HORIZONS.items():
        for name in kind.keys:
            if name in changed and name not in HORIZONS[horizon.rule].keys:
                yield f"horizon.{name} has no effect without horizon.rule = {rule}"
    if scenario.filter.draws > 1 and scenario.filter.likelihood == "analytic":
        yield "filter.draws has no effect without the monte-carlo likelihood"
    tuned = trigger.model_dump(exclude_defaults=True)
    for rule, strategy in STRATEGIES.items():
        for name in strategy.keys:
            if name in tuned and trigger.rule != rule:
                yield f"trigger.{name} has no effect without trigger.rule = {rule}"
    if scenario.link.acknowledge and "listen_every" in scenario.link.model_dump(
        exclude_defaults=True
    ):
        yield "link.listen_every has no effect without link.acknowledge = false"
    if scenario.fusion and scenario.fusion.where and not scenario.source:
        yield "fusion.where has no effect without a [source]"
    if scenario.truth and scenario.source:
        yield "[truth] has no effect on the samples of a [source]"
    if isinstance(trigger.delta, list):
        fused = scenario.fusion.sensors if scenario.fusion else {}
        for name, own in (fused or {"": list(range(len(trigger.delta)))}).items():
            if len({bool(trigger.delta[i]) for i in own}) > 1:
                whose = f" of {name}" * bool(name)
                yield f"trigger.delta is 0 in a channel, so every sample{whose} is sent"
