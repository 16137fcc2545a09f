"""The wire and the link settings with which a contender runs, as changes to the scenario."""

import functools
from collections.abc import Mapping
from typing import Any

from hushnet.scenario.schema import Scenario
from hushnet.scenario.wire import PLAIN_LINK, is_compact, needs_compact, unusual_link
from hushnet_observer.strategies.plan import Strategy
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.formats.registry import DEFAULT_FORMAT, FORMATS
from hushnet_protocol.messages import OWN_BOXES

LinkKeys = Mapping[str, Any]  # dotted keys and their values

COMPACT = "compact"
PROMPT: LinkKeys = {name: PLAIN_LINK[name] for name in ("link.max_delay", "link.acknowledge")}
ON_MSGPACK: LinkKeys = {"link.format": DEFAULT_FORMAT, **PLAIN_LINK}


def value_of(scenario: Scenario, overrides: LinkKeys, name: str) -> Any:
    """A key's value once `overrides` are set."""
    if name in overrides:
        return overrides[name]
    return functools.reduce(getattr, name.split("."), scenario)


def strategy_of(scenario: Scenario, overrides: LinkKeys) -> Strategy:
    rule, name = (value_of(scenario, overrides, key) for key in ("trigger.rule", "link.strategy"))
    return STRATEGIES.get(rule) or STRATEGIES[name]


def asks_for_compact(scenario: Scenario) -> bool:
    """Only the compact wire can doze, so link.doze stands for that format too."""
    return is_compact(scenario) or scenario.link.doze


def inherited(scenario: Scenario, strategy: Strategy) -> LinkKeys:
    """The scenario's format and dozing where they can carry the strategy, and nothing given up."""
    if not asks_for_compact(scenario):
        return _changes(scenario, PROMPT)
    if _fits_compact(scenario, strategy):
        return on_compact(scenario)
    return _changes(scenario, ON_MSGPACK)


def on_compact(scenario: Scenario, settings: LinkKeys | None = None) -> LinkKeys:
    """The compact wire, with nothing given up but what `settings` say."""
    return _changes(scenario, {"link.format": COMPACT, **PROMPT, **(settings or {})})


def as_own(scenario: Scenario) -> LinkKeys:
    """What lets the scenario's own strategy run, with each link setting that it can use."""
    strategy = strategy_of(scenario, {})
    given_up = {name: value for name, value in unusual_link(scenario).items() if name in PROMPT}
    if needs_compact(strategy) or (
        given_up and strategy.policy in OWN_BOXES and _fits_compact(scenario, strategy)
    ):
        return on_compact(scenario, given_up)
    return inherited(scenario, strategy)


def _fits_compact(scenario: Scenario, strategy: Strategy) -> bool:
    return scenario.trigger.F is None and strategy.policy in FORMATS[COMPACT].policies


def _changes(scenario: Scenario, wanted: LinkKeys) -> LinkKeys:
    return {name: each for name, each in wanted.items() if each != value_of(scenario, {}, name)}
