"""Which of several contenders is lowest in a measure, and whether the seeds can show it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from hushnet.studies.statistics import (
    ANY,
    CONFIDENCE,
    BySeed,
    Difference,
    Limits,
    paired_difference,
)

Entrant = TypeVar("Entrant")

FEWEST_PAIRS = 3  # two pairs of counts often agree by chance, which leaves no spread to measure
ROUNDING = 1e-9  # a relative difference this small comes from the order of a sum


@dataclass(frozen=True)
class Contest(Generic[Entrant]):
    leader: Entrant  # it has the lowest mean
    winner: Entrant | None  # the leader, if it beats every rival
    tied: list[Entrant]  # the leader and the rivals that it does not beat, if there are any
    unfit: list[Entrant]  # those that did not compete
    confidence: float  # of each difference's interval
    differences: dict[Entrant, Difference]  # from the leader

    def outcome(self) -> dict[str, Any]:
        """One of a summary's `contests`."""
        return {name: value for name, value in vars(self).items() if name != "differences"}


def leader_of(values: Mapping[Entrant, BySeed], negligible: float = 0.0) -> Entrant:
    """The first whose mean is the lowest, or at most the share `negligible` above it.

    Two means are taken over the seeds that both have, so failing on hard seeds gains nothing.
    """

    def sums(one: Entrant, other: Entrant) -> tuple[float, float]:
        ours, theirs = values[one], values[other]
        if shared := ours.keys() & theirs.keys():
            return math.fsum(ours[s] for s in shared), math.fsum(theirs[s] for s in shared)
        return math.fsum(ours.values()) / len(ours), math.fsum(theirs.values()) / len(theirs)

    lowest = next(iter(values))
    for name in values:
        ours, theirs = sums(name, lowest)
        if ours < theirs:
            lowest = name
    against_lowest = ((name, *sums(name, lowest)) for name in values)
    return next(name for name, ours, least in against_lowest if ours <= least * (1 + negligible))


def hold_contest(
    values: Mapping[Entrant, BySeed],
    *,
    unfit: Collection[Entrant] = (),
    negligible: float = ROUNDING,
    limits: Limits = ANY,
) -> Contest[Entrant] | None:
    """Set everyone against the leader. The `unfit` get a difference, but compete only if all are.

    The rivals share the error rate (Bonferroni). A false winner has to beat a contender that is as
    good as any, and that one has as many chances to be beaten as the leader has rivals.
    """
    values = {name: each for name, each in values.items() if each}
    if not values:
        return None
    field = {name: each for name, each in values.items() if name not in unfit} or values
    leader = leader_of(field, negligible)
    confidence = 1 - (1 - CONFIDENCE) / max(len(field) - 1, 1)
    differences = {
        name: difference
        for name, each in values.items()
        if name != leader
        and (difference := paired_difference(each, values[leader], confidence, limits))
    }
    rivals = [name for name in field if name != leader]
    level = [name for name in rivals if not is_above(differences.get(name), negligible)]
    winner = leader if rivals and not level else None
    tied, left_out = [leader, *level] if level else [], [n for n in values if n not in field]
    return Contest(leader, winner, tied, left_out, confidence, differences)


def is_above(difference: Difference | None, negligible: float) -> bool:
    """Whether the whole interval lies above zero, and the difference is not negligible."""
    if difference is None or difference.low is None or difference.n < FEWEST_PAIRS:
        return False
    return difference.low > 0 and not (difference.relative and difference.estimate <= negligible)
