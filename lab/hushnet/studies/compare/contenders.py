"""The strategies that are compared, each as the scenario keys that select it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hushnet.wording import STRATEGY_LABELS


class Contender(NamedTuple):
    label: str
    overrides: Mapping[str, Any]


def _open_loop(rule: str) -> Contender:
    return Contender(STRATEGY_LABELS[rule], {"trigger.rule": rule})


def _closed_loop(strategy: str) -> Contender:
    overrides = {"trigger.rule": "innovation", "link.strategy": strategy}
    return Contender(STRATEGY_LABELS[strategy], overrides)


def _precompute(label: str, trigger: str, horizon: str) -> Contender:
    overrides = {"trigger.rule": trigger, "link.strategy": "precompute", "horizon.rule": horizon}
    return Contender(label, overrides)


# From the simplest to the most elaborate. The keys are stored in results, so they stay as they are.
CONTENDERS: Mapping[str, Contender] = {
    "always": _open_loop("always"),
    "send-on-delta": _open_loop("send-on-delta"),
    "periodic-downlink": _closed_loop("periodic-downlink"),
    "local-predictor": _closed_loop("local-predictor"),
    "precompute": _precompute("precompute (paper)", "innovation", "first-maximum"),
    "energy-rate": _precompute("precompute, energy-rate", "innovation", "energy-rate"),
    "coverage": _precompute("energy-rate + coverage", "coverage", "energy-rate"),
}
