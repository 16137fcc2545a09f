"""What each contender gives up, and whether the user's limits on delay and loss allow that."""

from collections.abc import Sequence
from typing import Any

from hushnet.scenario.experiment import Experiment
from hushnet.scenario.schema import Scenario
from hushnet.studies.compare.links import COMPACT, LinkKeys, strategy_of, value_of
from hushnet.wording import Summary, listed, seconds


def limits_of(scenario: Scenario) -> dict[str, Any]:
    return {"max_delay_s": scenario.link.max_delay, "acknowledge": scenario.link.acknowledge}


def terms_of(
    experiment: Experiment, overrides: LinkKeys, runs: Sequence[Summary]
) -> dict[str, Any]:
    """The keys of a contender's entry that set it against the limits. `runs` are its summaries."""
    scenario = experiment.scenario
    wire, delay, acknowledged = (
        value_of(scenario, overrides, f"link.{name}")
        for name in ("format", "max_delay", "acknowledge")
    )
    drops = wire != COMPACT and experiment.partial_samples > 0
    given_up = {
        "a bound on unsent samples": strategy_of(scenario, overrides).skips,
        f"promptness (up to {seconds(delay)} of delay)": delay,
        "sending a lost sample again": not acknowledged,
        "samples that lack a channel": drops,
    }
    phrases = [phrase for phrase, applies in given_up.items() if applies]
    limit = scenario.link.max_delay
    return {
        "wire": wire,
        "gives_up": listed(phrases or ["nothing"], len(given_up)),
        "acknowledged": acknowledged,
        "within_limits": delay <= limit and (acknowledged or not scenario.link.acknowledge),
        "late": bool(limit) and any(run["delay_max_s"] > limit for run in runs),
        "drops": drops and scenario.trigger.F is None,  # with F, no rival can carry them
    }
