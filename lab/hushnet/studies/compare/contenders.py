"""What a comparison runs, each as the scenario keys that select it. The registries supply them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from hushnet.errors import InputError
from hushnet_observer.horizons import HORIZONS
from hushnet_observer.strategies.precompute import PRECOMPUTE
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.triggers import TRIGGERS
from hushnet_protocol.messages import WITH_LINE

PAPERS_TRIGGER, PAPERS_HORIZON = "innovation", "first-maximum"
BEST_HORIZON = "energy-rate"


class Contender(NamedTuple):
    label: str
    overrides: Mapping[str, Any]


def usual_contenders(*, with_periodic: bool = False) -> dict[str, Contender]:
    """Every strategy, and then precomputation with every other horizon rule and trigger.

    They go from the simplest to the most elaborate. Their keys are stored in results. Periodic
    sampling has no Δ, so it joins only where something else is held equal.
    """
    names = Counter([*STRATEGIES, *HORIZONS, *TRIGGERS])
    if doubled := [name for name, count in names.items() if count > 1]:
        raise InputError(f"two strategies or rules are both called {doubled[0]!r}; rename one")
    found = {}
    for name, strategy in STRATEGIES.items():
        if (strategy.skips and not with_periodic) or strategy.policy in WITH_LINE:
            continue
        closed_loop = {"trigger.rule": PAPERS_TRIGGER, "link.strategy": name}
        overrides = {"trigger.rule": name} if strategy.open_loop else closed_loop
        found[name] = Contender(strategy.label, overrides)
    found[PRECOMPUTE.name] = _precompute("precompute (paper)", PAPERS_TRIGGER, PAPERS_HORIZON)
    for name, rule in HORIZONS.items():
        if name != PAPERS_HORIZON and not rule.keys:  # a rule with keys would have to be tuned
            found[name] = _precompute(f"precompute, {name}", PAPERS_TRIGGER, name)
    for name in TRIGGERS:
        if name != PAPERS_TRIGGER:
            found[name] = _precompute(f"{BEST_HORIZON} + {name}", name, BEST_HORIZON)
    return found


def _precompute(label: str, trigger: str, horizon: str) -> Contender:
    overrides = {"trigger.rule": trigger, "link.strategy": PRECOMPUTE.name, "horizon.rule": horizon}
    return Contender(label, overrides)
