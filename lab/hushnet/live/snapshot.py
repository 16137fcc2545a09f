"""A snapshot: the JSON that the page draws for one view of a sensor."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from hushnet import wording
from hushnet.live.network import narrowed, network
from hushnet.live.shelf import View
from hushnet.live.subject import Facts, Retired, Served
from hushnet.runs.outages import OutageFinder, Span
from hushnet.scenario.experiment import SENSOR, Experiment
from hushnet.scenario.labels import channel_titles, state_titles
from hushnet.storage.steps import columns
from hushnet.warning_rules import INCOMPLETE, warnings_of
from hushnet.wording import Summary, battery_life, life_text, scaled, significant
from hushnet_observer.strategies.plan import Strategy
from hushnet_protocol.messages import Rules

MAX_OUTAGES = 100  # drawn at one time

Series = dict[str, Any]  # lists by column name, over the snapshot's steps


def snapshot(subject: Served | Retired, view: View, now: float) -> dict[str, Any]:
    """It holds every channel and state, so that a frozen page can show any of them.

    `steps` and `ahead` repeat those that the view names.
    """
    experiment = subject.experiment
    model, facts = experiment.model, subject.facts(now)
    everyone, count = network(facts) if experiment.layout else None, experiment.geometry.channels
    final = facts.summary["steps"]  # a fused sensor's own totals run ahead of these
    facts = narrowed(facts, experiment, view.sensor) if everyone else facts
    channel, state = min(view.channel, count - 1), min(view.state, model.states - 1)
    summary, baseline, radio = facts.summary, facts.baseline, subject.radio
    if summary["strategy"] == "always":
        baseline = summary
    warnings = warnings_of(summary)
    if isinstance(subject, Served):  # a run in progress is not expected to be complete
        warnings = [text for text in warnings if text != INCOMPLETE]
    names = columns(count, model.states)
    table = {name: [row[i] for row in facts.rows] for i, name in enumerate(names)}
    channels, states = _channels(table, facts, experiment), _states(table, experiment)
    first = int(table["k"][0]) if facts.rows else 0
    return {
        "name": view.sensor,
        "status": subject.status(now)[0],
        "earlier_failure": subject.earlier_failure,
        "folder": str(subject.folder),
        "settings": _settings(experiment, channel, baseline),
        "summary": summary | {"steps": final},
        "verdict": wording.verdict(summary, baseline) if summary["steps"] else "",
        "life": wording.life_sentence(summary),
        "budgets": wording.budget_note(summary),
        "delay": wording.delay_note(summary),
        "warnings": warnings,
        "cautions": warnings,  # the first release's name
        "totals": _totals(summary, baseline),
        "estimated": bool(baseline.get("estimated")),
        "baseline": _baseline_label(summary, baseline, experiment),
        "channels": channels,
        "states": states,
        "network": everyone,
        "steps": {name: table[name] for name in ("k", "sent", "forced")}
        | channels[channel]["steps"]
        | states[state]["steps"],
        "ahead": channels[channel]["ahead"],
        "outages": _outages(subject, view.sensor, facts, experiment),
        "radio": radio and {"first": radio.first, **radio.since(first)},
    }


def _settings(experiment: Experiment, channel: int, baseline: Summary) -> dict[str, Any]:
    model, geometry, strategy = experiment.model, experiment.geometry, experiment.strategy
    rules, exchange = experiment.rules(experiment.virtual), experiment.link.exchange().radio_on
    if rules.bundles and baseline["steps"] and baseline["radio_on_s"]:
        exchange = baseline["radio_on_s"] / baseline["steps"]  # a step takes no whole exchange
    return {
        "model": model.name,
        "channels": geometry.channels,
        "states": model.states,
        "weighted": geometry.weights is not None,
        "delta": geometry.delta[channel],
        "sample_time": experiment.sample_time,
        "strategy": strategy.label,
        "has_horizon": strategy.has_horizon,
        **_explanation(strategy, rules),
        "link": wording.link_traits(experiment.scenario.link.model_dump()),
        "waits": bool(rules.delay),
        "radio": experiment.scenario.radio.label,
        "lossy": _is_lossy(experiment),
        "estimator": experiment.estimator(SENSOR).description,
        "every": experiment.link.max_silence if strategy.skips else None,
        "particles": experiment.settings.particles,
        "exchange_s": exchange,
    }


def _explanation(strategy: Strategy, rules: Rules) -> dict[str, str]:
    """The strategy's own sentence, and what follows from its traits and from the link's."""
    if not strategy.plan.has_boxes:
        silence = ""
        waking = f"The radio wakes {'only to send' if strategy.skips else 'for every sample'}."
    elif strategy.speaks_first:
        silence = "A sample is sent only if it falls outside its box."
        waking = "The radio also wakes to hear the observer."
    else:
        silence = (
            "While samples stay inside their boxes the sensor’s radio sleeps, and the observer "
            f"{'catches up at each report' if rules.delay else 'still tracks the state'}."
        )
        fetches = ", and then fetches the next boxes" * strategy.has_horizon
        waking = f"The radio wakes only to report{fetches}."
    if rules.delay:
        waking = "Events wait to share a message, and the radio wakes only when that is due."
    if rules.listen_every > 1:
        waking += f" It listens after one uplink in {rules.listen_every:,}, and repeats none."
    elif rules.listen_every:
        waking += " It listens after each uplink, but repeats none."
    elif rules.doze_us:
        waking += " It dozes after each uplink, and wakes again for the answer."
    return {
        "idea": f"{strategy.idea} {silence}".strip(),
        "waking": waking,
        "silence": _meaning_of_silence(strategy, rules),
    }


def _meaning_of_silence(strategy: Strategy, rules: Rules) -> str:
    if rules.delay:
        return "An event may be waiting at the sensor, so between reports the filter only predicts."
    if not strategy.plan.has_boxes:
        return ""
    unheard = " If a report never arrives, its steps count as lost, and not as silent."
    told = "A silent step tells the filter something: the sample lay in its box."
    return told + unheard * bool(rules.listen_every)


def _is_lossy(experiment: Experiment) -> bool:
    return bool(experiment.scenario.link.loss) or experiment.link.has_outages


def _baseline_label(run: Summary, baseline: Summary, experiment: Experiment) -> str:
    if baseline.get("estimated"):
        how = " in batches" * bool(run.get("delay_limit_s"))
        return f"sending everything{how} (estimated{', on a perfect link' * _is_lossy(experiment)})"
    return wording.sending_everything(run, baseline)


def _totals(run: Summary, baseline: Summary) -> dict[str, Any]:
    """Each total of the run and of its baseline, as a number and as text."""

    def pair(read: Callable[[Summary], Any], write: Callable[[Any], str]) -> list[dict[str, Any]]:
        values = read(run), read(baseline) if run["steps"] else None
        return [{"value": value, "text": write(value)} for value in values]

    def payload(summary: Summary) -> int:
        return int(summary.get("uplink_bytes", 0) + summary.get("downlink_bytes", 0))

    error = wording.error_key([run])
    sendable = run["steps"] - run["samples_missing"] - baseline.get("samples_lost", 0)
    return {
        "samples": [{"value": count, "text": f"{count:,}"} for count in (run["events"], sendable)],
        "bytes": pair(payload, partial(scaled, unit="B")),
        "radio": pair(lambda each: each["radio_on_s"], partial(scaled, unit="s")),
        "energy": pair(lambda each: each["energy_j"], partial(scaled, unit="J")),
        "battery": [
            {"value": battery_life(each), "text": life_text(each)}
            for each in (run, baseline if run["steps"] else run)
        ],
        "error": pair(lambda each: each.get(error), significant),
    }


def _channels(table: Series, facts: Facts, experiment: Experiment) -> list[dict[str, Any]]:
    geometry = experiment.geometry
    samples = zip(*(table[f"y_{i}"] for i in range(geometry.channels)), strict=True)
    weighted = list(map(geometry.weigh, samples))
    first, centres, horizon = facts.ahead or (0, [], None)
    channels = []
    for i, title in enumerate(channel_titles(experiment.labels, geometry.weights, geometry.wrap)):
        delta, low, high = geometry.delta[i], table[f"low_{i}"], table[f"high_{i}"]
        y = [
            _on_nearest_turn(z[i], edge + delta, geometry.wrap[i])
            for z, edge in zip(weighted, low, strict=True)
        ]
        ahead = {
            "k": list(range(first, first + len(centres))),
            "low": [centre[i] - delta for centre in centres],
            "high": [centre[i] + delta for centre in centres],
            "horizon": horizon,
        }
        steps = {"y": y, "low": low, "high": high}
        channels.append({"title": title, "delta": delta, "steps": steps, "ahead": ahead})
    return channels


def _states(table: Series, experiment: Experiment) -> list[dict[str, Any]]:
    return [
        {"title": title, "steps": {name: table[f"{name}_{i}"] for name in ("mean", "std", "true")}}
        for i, title in enumerate(state_titles(experiment.labels))
    ]


def _on_nearest_turn(z: float, centre: float, period: float) -> float:
    """An angle as the sensor held it against its box."""
    if period and math.isfinite(z - centre):
        return centre + math.remainder(z - centre, period)
    return z


def _outages(
    subject: Served | Retired, name: str, facts: Facts, experiment: Experiment
) -> list[Span]:
    if not (facts.rows and experiment.link.has_outages):
        return []
    subject.outages = subject.outages or OutageFinder(
        experiment.link.faults, experiment.scenario.seed, name, experiment.sample_time
    )
    first, last = facts.rows[0][0], facts.rows[-1][0]
    return subject.outages.among(facts.summary, first - 0.5, last + 0.5)[-MAX_OUTAGES:]
