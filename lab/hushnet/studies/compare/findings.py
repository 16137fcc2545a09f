"""What a comparison shows, in a table and in words. It works from summary.json's entries."""

import math
from collections.abc import Iterator, Sequence

from hushnet.warning_rules import MISSED, flaws_of
from hushnet.wording import (
    UNKNOWN,
    ContenderSummary,
    cost_table,
    error_of,
    losses,
    ran,
    scaled,
    significant,
)

TIE = 0.005  # of the energy; the simpler strategy wins a tie
POOR_FIT = 1.25  # the local predictor's events over the particle filter's
BASE_LOAD = 0.8  # a share of the energy above which the strategy hardly matters
BASE_USES = ("sleep", "sampling", "board")
SHELF_LIFE = 20 * 365.25  # days
REFERENCES = ("always", "send-on-delta")  # a verdict always measures against these


def cheapest(entries: Sequence[ContenderSummary]) -> ContenderSummary:
    """A run that breaks the duty cycle, loses samples or misses its target wins only if all do."""
    sound = [entry for entry in ran(entries) if not flaws_of(entry)] or ran(entries)
    least = min(map(_energy, sound))
    return next(entry for entry in sound if _energy(entry) <= least * (1 + TIE))


def table(entries: Sequence[ContenderSummary]) -> tuple[list[str], list[list[str]]]:
    headings, rows = cost_table({entry["label"]: entry["summary"] for entry in ran(entries)})
    figures = {label: cells for label, *cells in rows}
    blank = [UNKNOWN] * len(headings[1:])
    return ["", "Δ", *headings[1:]], [
        [entry["label"], _delta(entry["delta"]), *figures.get(entry["label"], blank)]
        for entry in entries
    ]


def verdict(entries: Sequence[ContenderSummary], match: str) -> str:
    best, by_key = cheapest(entries), {entry["key"]: entry for entry in ran(entries)}
    others = [entry for entry in ran(entries) if entry["key"] not in REFERENCES]
    if best["key"] in REFERENCES:
        rivals = [by_key[key] for key in REFERENCES if key in by_key]
        rivals += [min(others, key=_energy)] if others else []
    else:
        rivals = [by_key[key] for key in reversed(REFERENCES) if key in by_key]
    against = [_against(best, rival) for rival in rivals if rival is not best]
    basis = "equal RMSE" if match == "rmse" else "equal Δ"
    ending = f", {' and '.join(against)}" if against else ""
    lost = losses(best["summary"])
    name = best["label"] + f" (which {lost})" * bool(lost)
    return f"Cheapest at {basis}: {name}, with {scaled(_energy(best), 'J')}{ending}."


def notes(entries: Sequence[ContenderSummary], match: str) -> list[str]:
    """What explains the verdict, or limits where it holds."""
    best = cheapest(entries)
    searched = any(entry["target"] is not None for entry in entries)
    return [
        *(f"{each['label']}: {each['reason']}." for each in entries if each["reason"]),
        *_passed_over(entries, best),
        *["Sending everything has no Δ to search, so it keeps its own error."] * searched,
        *(_unequal_errors(entries, best) if match == "delta" else ()),
        *_poor_fit(entries),
        *_base_load(best),
        *_shelf_life(best),
    ]


def _energy(entry: ContenderSummary) -> float:
    return float(entry["summary"]["energy_j"])


def _delta(delta: float | list[float] | None) -> str:
    if delta is None:
        return UNKNOWN
    return ", ".join(f"{width:g}" for width in (delta if isinstance(delta, list) else [delta]))


def _against(best: ContenderSummary, rival: ContenderSummary) -> str:
    name = "sending everything" if rival["key"] == "always" else rival["label"]
    if lost := losses(rival["summary"]):
        name += f" (which {lost})"
    ours, theirs = _energy(best), _energy(rival)
    if abs(ours - theirs) <= TIE * max(ours, theirs):
        return f"the same as {name}"
    return f"{abs(ours / theirs - 1):.0%} {'less' if ours < theirs else 'more'} than {name}"


def _passed_over(entries: Sequence[ContenderSummary], best: ContenderSummary) -> Iterator[str]:
    for entry in ran(entries):
        if _energy(entry) * (1 + TIE) < _energy(best):
            yield f"{entry['label']}: it uses less energy still, but {flaws_of(entry)[0]}."


def _unequal_errors(entries: Sequence[ContenderSummary], best: ContenderSummary) -> Iterator[str]:
    errors = {
        entry["label"]: error
        for entry in ran(entries)
        if entry["delta"] is not None and (error := error_of(entry)) is not None
    }
    if best["label"] in errors:
        label = min(errors, key=errors.__getitem__)
        if (ours := errors[best["label"]]) > errors[label] * (1 + MISSED):
            yield (
                f"Equal Δ is not equal error: the cheapest has an RMSE of {significant(ours)}, and "
                f"{label} has {significant(errors[label])}. --match rmse evens this out."
            )


def _poor_fit(entries: Sequence[ContenderSummary]) -> Iterator[str]:
    events = {entry["key"]: entry["summary"]["events"] for entry in ran(entries)}
    local = events.get("local-predictor", 0)
    filtered = events.get("periodic-downlink", events.get("precompute"))
    # In a short run chance alone can reach POOR_FIT, so the excess must also be three deviations.
    if filtered and local > max(POOR_FIT * filtered, filtered + 3 * math.sqrt(filtered)):
        yield (
            f"The local predictor is affine, and a poor fit here: it sends {local / filtered:.1f} "
            "times as many samples as the particle filter's boxes let through."
        )


def _shelf_life(best: ContenderSummary) -> Iterator[str]:
    if (best["summary"]["battery_days"] or 0.0) > SHELF_LIFE:
        yield (
            "Few batteries keep as long as these lives. Add self-discharge and the rest of the "
            "board as sensor.sleep_power and sensor.sample_energy."
        )


def _base_load(best: ContenderSummary) -> Iterator[str]:
    base = sum(best["summary"]["energy_by_use_j"][use] for use in BASE_USES)
    if base > BASE_LOAD * _energy(best):
        yield (
            f"Sleep, sampling and the board take {base / _energy(best):.0%} of the cheapest's "
            "energy, and no strategy can save any of that."
        )
