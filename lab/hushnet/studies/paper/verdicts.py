"""What can be said of a claim."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

HOLDS, IN_PART, FAILS, NOT_TESTED = "holds", "holds in part", "does not hold", "not tested"
CLOSE = 0.05  # "close", "similar" and "about" all mean within this share

Data = Mapping[str, Any]

# How a count of each verdict is worded, for one claim and for several.
_COUNTED = {
    HOLDS: ("holds", "hold"),
    IN_PART: ("holds in part", "hold in part"),
    FAILS: ("does not hold", "do not hold"),
    NOT_TESTED: ("is not tested", "are not tested"),
}


class Claim(NamedTuple):
    claim: str
    verdict: str
    evidence: str
    test: str


def verdict(checks: Iterable[object]) -> str:
    passed = [bool(check) for check in checks]
    if not passed:
        return NOT_TESTED
    return HOLDS if all(passed) else IN_PART if any(passed) else FAILS


def tally(claims: Iterable[Data]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    parts = [f"{counts[v]} {words[counts[v] > 1]}" for v, words in _COUNTED.items() if counts[v]]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"Of the paper's {counts.total()} claims, {listed}."


def span(values: Iterable[float], form: str) -> str:
    """The least and the greatest value in the format `form`, or one if both read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(ordered[end], form) for end in (0, -1)))
