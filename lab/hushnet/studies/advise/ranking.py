"""Which entry is recommended: a more elaborate one has to earn its place."""

from collections.abc import Sequence
from statistics import fmean

from hushnet.studies.advise.choice import CLEAR_GAIN
from hushnet.studies.statistics import mean_interval
from hushnet.warning_rules import flaws_of
from hushnet.wording import ContenderSummary, allowed


def recommended(entries: Sequence[ContenderSummary]) -> ContenderSummary:
    """`entries` go from the simplest to the most elaborate."""
    best, *rivals = candidates(entries)
    for rival in rivals:
        best = rival if clearly_beats(rival, best) else best
    return best


def candidates(entries: Sequence[ContenderSummary]) -> list[ContenderSummary]:
    """Those within the user's limits that have the fewest flaws, which as a rule is none."""
    within = within_limits(entries)
    fewest = min((len(flaws_of(entry)) for entry in within), default=0)
    return [entry for entry in within if len(flaws_of(entry)) == fewest]


def within_limits(entries: Sequence[ContenderSummary]) -> list[ContenderSummary]:
    return [entry for entry in allowed(entries) if not entry["reference"]]


def nearest_to_budgets(
    entries: Sequence[ContenderSummary], *, acknowledged: bool
) -> ContenderSummary | None:
    """The one that uses the least of its tightest budget."""

    def strain(entry: ContenderSummary) -> float:
        shares = (each["used"] / each["limit"] for each in entry["summary"]["budgets"])
        return float(max(shares, default=0.0))

    alike = [entry for entry in entries if entry["acknowledged"] == acknowledged]
    return min(candidates(alike), key=strain, default=None)


def clearly_beats(rival: ContenderSummary, simpler: ContenderSummary) -> bool:
    return gain(rival, simpler) >= CLEAR_GAIN and is_steady(rival, simpler)


def gain(rival: ContenderSummary, simpler: ContenderSummary) -> float:
    """How much longer the rival's `battery_days` is, as a share."""
    return energy(simpler) / energy(rival) - 1 if energy(rival) else 0.0


def is_steady(rival: ContenderSummary, simpler: ContenderSummary) -> bool:
    """Whether the ratio of their energies lies below 1 with all its interval over the log's parts.

    This is the ratio estimator's interval, so a part that is merely busier adds no spread.
    """
    ours, theirs = rival["energy_by_part_j"], simpler["energy_by_part_j"]
    ratio = sum(ours) / sum(theirs) if any(theirs) else 1.0
    margin = mean_interval(a - ratio * b for a, b in zip(ours, theirs, strict=True)).high or 0.0
    return bool(margin < (1 - ratio) * fmean(theirs))


def broken_budgets(entry: ContenderSummary) -> list[ContenderSummary]:
    return [each for each in (entry["summary"] or {}).get("budgets", ()) if each["broken"]]


def energy(entry: ContenderSummary) -> float:
    return float(entry["summary"]["energy_j"])
