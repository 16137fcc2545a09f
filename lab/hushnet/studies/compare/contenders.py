"""What a comparison runs, each as the scenario keys that select it. The registries supply them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hushnet.errors import InputError
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.schema import Scenario
from hushnet.scenario.wire import needs_compact
from hushnet.studies.compare import links
from hushnet.studies.compare.matching import Match
from hushnet_observer.horizons import HORIZONS
from hushnet_observer.strategies.plan import Strategy
from hushnet_observer.strategies.precompute import PRECOMPUTE
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_observer.triggers import TRIGGERS

PAPERS_TRIGGER, PAPERS_HORIZON = "innovation", "first-maximum"
BEST_TRIGGER, BEST_HORIZON = "coverage", "energy-rate"
OWN = "scenario"  # the key of the scenario's own setting, where no contender has it
USUAL_DELAY = 15  # sample periods, for the delayed rows of a scenario that allows none


class Contender(NamedTuple):
    label: str
    overrides: Mapping[str, Any]


def contenders_for(experiment: Experiment, match: Match = Match.delta) -> dict[str, Contender]:
    """The usual contenders, those on the compact wire, and the scenario's own if it is none.

    The scenario itself need not be able to run.
    """
    scenario = experiment.scenario
    periodic = match is not Match.delta or experiment.strategy.skips
    contenders = on_link_of(scenario, with_periodic=periodic)
    contenders |= _prompt_on_compact(experiment)
    contenders |= _giving_up(scenario, with_periodic=periodic)
    if own_key(scenario, contenders) == OWN:
        label = "your trigger" if scenario.trigger.is_own else "this scenario"
        contenders[OWN] = Contender(label, links.as_own(scenario))
    return contenders


def own_key(scenario: Scenario, contenders: Mapping[str, Contender]) -> str:
    """The contender whose settings the scenario already has, as far as they can apply."""
    own = links.as_own(scenario)
    for key, (_, keys) in contenders.items():
        pairs = ([links.value_of(scenario, it, n) for it in (own, keys)] for n in (*own, *keys))
        if all(ours == theirs for ours, theirs in pairs):
            return key
    return OWN


def on_link_of(scenario: Scenario, *, with_periodic: bool = False) -> dict[str, Contender]:
    """The usual contenders, with the scenario's format and dozing, and prompt and acknowledged."""
    return {
        key: _with(usual, links.inherited(scenario, links.strategy_of(scenario, usual.overrides)))
        for key, usual in usual_contenders(with_periodic=with_periodic).items()
    }


def usual_contenders(*, with_periodic: bool = False) -> dict[str, Contender]:
    """Every strategy that msgpack carries, and precomputation with each other horizon and trigger.

    They go from the simplest to the most elaborate. Their keys are stored in results. Periodic
    sampling has no Δ, so it joins only where something else is held equal.
    """
    names = Counter([*STRATEGIES, *HORIZONS, *TRIGGERS])
    if doubled := [name for name, count in names.items() if count > 1]:
        raise InputError(f"two strategies or rules are both called {doubled[0]!r}; rename one")
    found = {
        name: _plain(strategy)
        for name, strategy in STRATEGIES.items()
        if (with_periodic or not strategy.skips) and not needs_compact(strategy)
    }
    found[PRECOMPUTE.name] = _precompute("precompute (paper)", PAPERS_TRIGGER, PAPERS_HORIZON)
    for name, rule in HORIZONS.items():
        if name != PAPERS_HORIZON and not rule.keys:  # a rule with keys would have to be tuned
            found[name] = _precompute(f"precompute, {name}", PAPERS_TRIGGER, name)
    for name in TRIGGERS:
        if name != PAPERS_TRIGGER:
            found[name] = _precompute(f"{BEST_HORIZON} + {name}", name, BEST_HORIZON)
    return found


def _prompt_on_compact(experiment: Experiment) -> Iterator[tuple[str, Contender]]:
    """The strategies that only the compact wire carries, and what it does for two others."""
    scenario = experiment.scenario
    compact = links.on_compact(scenario)
    dozing = links.on_compact(scenario, {"link.doze": True})

    def variants(base: Contender) -> Iterator[tuple[str, Contender]]:
        if not links.asks_for_compact(scenario):
            yield _variant(base, "compact", compact)
        if not scenario.link.doze and _may_doze(experiment, _with(base, dozing)):
            yield _variant(base, "dozing", dozing)

    yield from variants(_plain(STRATEGIES["send-on-delta"]))
    for name, strategy in STRATEGIES.items():
        if needs_compact(strategy):
            yield name, _with(_plain(strategy), compact)
    yield from variants(_precompute(BEST_TRIGGER, BEST_TRIGGER, BEST_HORIZON))


def _giving_up(scenario: Scenario, *, with_periodic: bool) -> Iterator[tuple[str, Contender]]:
    """The contenders that wait, or do without acknowledgements. They come last, and lose ties."""
    delay = scenario.link.max_delay or float(f"{USUAL_DELAY * (scenario.sample_time or 1):.12g}")
    delayed = links.on_compact(scenario, {"link.max_delay": delay})
    on_delta = _plain(STRATEGIES["send-on-delta"])
    periodic = _plain(STRATEGIES["periodic"])._replace(label="periodic")
    by_the_clock = periodic if with_periodic else _plain(STRATEGIES["always"])
    yield _variant(on_delta, "delayed", delayed)
    yield _variant(by_the_clock, "batched", delayed)
    unanswered = links.on_compact(scenario, {"link.acknowledge": False})
    yield _variant(on_delta, "unacknowledged", unanswered, "no acks")


def _may_doze(experiment: Experiment, contender: Contender) -> bool:
    """A contender that cannot run keeps its row, for the reason, unless the radio has windows."""
    varied = experiment.changed(contender.overrides)
    try:
        return varied.link.dozes
    except InputError:
        return experiment.scenario.radio.resolve().radio.streams


def _variant(
    base: Contender, name: str, link: links.LinkKeys, shown: str = ""
) -> tuple[str, Contender]:
    contender = Contender(f"{base.label}, {shown or name}", {**base.overrides, **link})
    return f"{base.overrides['trigger.rule']}-{name}", contender


def _with(contender: Contender, link: links.LinkKeys) -> Contender:
    return Contender(contender.label, {**contender.overrides, **link})


def _plain(strategy: Strategy) -> Contender:
    if strategy.open_loop:
        return Contender(strategy.label, {"trigger.rule": strategy.name})
    overrides = {"trigger.rule": PAPERS_TRIGGER, "link.strategy": strategy.name}
    return Contender(strategy.label, overrides)


def _precompute(label: str, trigger: str, horizon: str) -> Contender:
    overrides = {"trigger.rule": trigger, "link.strategy": PRECOMPUTE.name, "horizon.rule": horizon}
    return Contender(label, overrides)
