"""What a comparison shows, in a table and in words. It works from summary.json's entries."""

import math
from collections.abc import Iterator, Sequence

from hushnet.batteries import board_share
from hushnet.studies.compare.links import COMPACT, ON_MSGPACK
from hushnet.studies.contests import FEWEST_PAIRS, leader_of
from hushnet.studies.standings import ON_A_LOG, Standings, without_winner
from hushnet.warning_rules import MISSED, flaws_of, gain_by_missing
from hushnet.wording import (
    RATE,
    UNKNOWN,
    ContenderSummary,
    Summary,
    allowed,
    budget_text,
    cost_table,
    error_key,
    error_of,
    life_sentence,
    listed,
    losses,
    ran,
    scaled,
    significant,
    wire_name,
)

TIE = 0.005  # of the energy; the simpler strategy wins a tie
POOR_FIT = 1.25  # the local predictor's events over the particle filter's
BASE_LOAD = 0.8  # a share of the energy above which the strategy hardly matters
BASE_USES = ("sleep", "sampling", "board")
REFERENCES = ("always", "send-on-delta")  # a verdict always measures against these
# A leader on the compact wire is also measured against the cheaper of these.
ON_EQUAL_TERMS = ("send-on-delta-compact", "send-on-delta-dozing")
BASES = {"delta": "equal Δ", "rmse": "equal RMSE", "rate": "equal rate"}


def cheapest(entries: Sequence[ContenderSummary]) -> ContenderSummary:
    """A run that breaks a budget, loses samples or misses its target wins only if all do."""
    sound = [entry for entry in ran(entries) if not flaws_of(entry)] or ran(entries)
    return sound[leader_of({i: {0: _energy(entry)} for i, entry in enumerate(sound)}, TIE)]


def table(summary: Summary, *, in_words: bool = False) -> tuple[list[str], list[list[str]]]:
    """A row of one cell heads those that share a wire and give up the same.

    With `in_words`, a row that has no figures says so in place of dashes.
    """
    entries = summary["entries"]
    headings, rows = cost_table({entry["label"]: entry["summary"] for entry in ran(entries)})
    figures = {label: cells for label, *cells in rows}
    blank, uneven = [UNKNOWN] * len(headings[1:]), _uneven(summary)

    def cells(entry: ContenderSummary) -> list[str]:
        if in_words and not entry["summary"]:
            return ["not possible on this link" if entry["reason"] else "failed"]
        runs = [f"{entry['runs']:,}"] if uneven else []
        return [_knob(entry), *runs, *figures.get(entry["label"], blank)]

    groups: dict[str, list[list[str]]] = {}
    for entry in sorted(entries, key=_place_of_group):
        groups.setdefault(_group(entry), []).append([entry["label"], *cells(entry)])
    rows = [row for title, group in groups.items() for row in [[title]] * bool(title) + group]
    return ["", "Δ", *["Runs"] * uneven, *headings[1:]], rows


def _group(entry: ContenderSummary) -> str:
    if "gives_up" not in entry:  # the first release did not store it
        return ""
    title = f"On {wire_name(entry['wire'])}, giving up {entry['gives_up']}"
    return title + ": outside your limits" * (not entry["within_limits"])


def _place_of_group(entry: ContenderSummary) -> tuple[bool, bool]:
    return not entry.get("within_limits", True), entry.get("gives_up", "nothing") != "nothing"


def table_note(summary: Summary) -> str:
    """What the figures are, if they are not those of one run, and what the rows share."""
    dozing = ["Every row on the compact wire has link.doze."] * summary.get("doze", False)
    if (seeds := seed_count(summary)) == 1:
        return " ".join(dozing)
    over = f"the runs that finished, of {seeds:,} seeds" if _uneven(summary) else f"{seeds:,} seeds"
    searched = " Each seed has its own search, and Δ is the median." * (summary["match"] != "delta")
    return " ".join([f"Means over {over}.{searched}", *dozing])


def seed_count(summary: Summary) -> int:
    """The first release had one seed, and did not store it."""
    return len(summary["seeds"]) if "seeds" in summary else 1


def standings(summary: Summary) -> list[Standings]:
    """Each contest, the main one first. One seed has none to show."""
    if seed_count(summary) == 1:
        return []
    entries = {entry["key"]: entry for entry in ran(summary["entries"])}
    labels = {key: _name(entry) for key, entry in entries.items()}
    return [Standings(name, each, entries, labels) for name, each in summary["contests"].items()]


def verdict(summary: Summary) -> str:
    """At equal rate it speaks first of accuracy, and otherwise of energy alone."""
    by_key, basis = {entry["key"]: entry for entry in summary["entries"]}, BASES[summary["match"]]
    seeds = max(entry["runs"] for entry in summary["entries"])
    judged = {each.measure: each for each in standings(summary)} if seeds >= FEWEST_PAIRS else {}
    sentences = []
    for measure, contest in summary["contests"].items():
        for_accuracy, best = measure != "energy_j", by_key[contest["leader"]]
        if for_accuracy and summary["match"] != "rate":
            continue
        title = f"{'Most accurate' if for_accuracy else 'Cheapest'} at {basis}"
        if not judged:
            sentences.append(_observed(summary, best, for_accuracy=for_accuracy))
        elif (gain := gain_by_missing(best, for_accuracy=for_accuracy)) and not contest["tied"]:
            sentences.append(
                f"{title}: no winner. {_name(best)} leads, but misses the target by {gain:.1%}."
            )
        else:
            sentences.append(judged[measure].sentence(title))
    text = " ".join(sentences) if judged else without_winner(seeds, ", and ".join(sentences) + ".")
    return text + _over_budget(by_key[next(iter(summary["contests"].values()))["leader"]])


def _over_budget(leader: ContenderSummary) -> str:
    """A row that breaks a budget leads only if no row is fit for use."""
    broken = [budget_text(each) for each in leader["summary"].get("budgets", ()) if each["broken"]]
    return f" But {leader['label']} is over budget: {'; '.join(broken)}." * bool(broken)


def _observed(summary: Summary, best: ContenderSummary, *, for_accuracy: bool) -> str:
    basis = BASES[summary["match"]]
    if for_accuracy:
        return f"{_name(best)} had the lowest RMSE at {basis} ({significant(error_of(best))})"
    energy = _energy_against(summary["entries"], best)
    return f"{_name(best)} took the least energy at {basis}: {energy}"


def remarks(summary: Summary) -> list[str]:
    """What explains a comparison's verdict, or limits where it holds."""
    entries, contests = summary["entries"], standings(summary)
    best = next(entry for entry in entries if entry["key"] == summary["cheapest"])
    beaten = all(best["key"] not in each.contest["tied"] for each in contests[1:])
    unequal = summary["match"] == "delta" and beaten
    return [
        *_outside_limits(entries, best),
        *notes(entries, best),
        *(_unequal_errors(entries, best) if unequal else ()),
        *(_more_accurate(summary) if summary["match"] == "rate" else ()),
        *(text for each in contests for text in each.remarks()),
        *[ON_A_LOG] * (summary["replayed"] and bool(contests)),
    ]


def notes(entries: Sequence[ContenderSummary], best: ContenderSummary) -> list[str]:
    """The remarks that advice shares. `best` is the cheapest."""
    matched = next((entry["matched"] for entry in entries if entry["matched"]), None)
    kept = "rate" if matched == RATE else "error"
    return [
        *_reasons(entries),
        *_left_on_msgpack(entries),
        *_passed_over(entries, best),
        *[f"Sending everything has no Δ to search, so it keeps its own {kept}."] * bool(matched),
        *_poor_fit(entries),
        *_base_load(best),
        *_shelf_life(best),
    ]


def _reasons(entries: Sequence[ContenderSummary]) -> Iterator[str]:
    """The rows on the compact wire that fail for one reason share a remark."""
    shared: dict[str, list[str]] = {}
    for entry in entries:
        if entry["reason"] and entry.get("wire") == COMPACT:
            shared.setdefault(entry["reason"], []).append(entry["label"])
        elif entry["reason"]:
            yield f"{entry['label']}: {entry['reason']}."
    yield from (f"{listed(labels, 3)}: {reason}." for reason, labels in shared.items())


def _left_on_msgpack(entries: Sequence[ContenderSummary]) -> Iterator[str]:
    """The rows that cannot have the scenario's format or its dozing."""
    moved = [
        entry["label"]
        for entry in ran(entries)
        if any(
            entry["overrides"].get(key) == ON_MSGPACK[key] for key in ("link.format", "link.doze")
        )
    ]
    if moved:
        they = "it runs" if len(moved) == 1 else "they run"
        yield f"{listed(moved, 3)}: {they} only on msgpack here, and so with no dozing."


def _outside_limits(entries: Sequence[ContenderSummary], best: ContenderSummary) -> Iterator[str]:
    outside = [entry for entry in ran(entries) if not entry["within_limits"]]
    if not outside:
        return
    savings = [
        f"{1 - _energy(entry) / _energy(best):.0%} with {_name(entry)}"
        for entry in sorted(outside, key=_energy)
        if _energy(entry) * (1 + TIE) < _energy(best)
    ]
    keys = dict.fromkeys(
        "link.max_delay" if entry["acknowledged"] else "link.acknowledge = false"
        for entry in outside
    )
    saved = "; ".join(savings) or "nothing"
    yield (
        f"Against the cheapest, going outside your limits would save {saved}. "
        f"Set {' or '.join(keys)} to rank such rows."
    )


def _uneven(summary: Summary) -> bool:
    return bool(summary.get("runs", {}).get("failed"))


def _name(entry: ContenderSummary) -> str:
    lost = losses(entry["summary"])
    return str(entry["label"]) + f" (which {lost})" * bool(lost)


def _energy_against(entries: Sequence[ContenderSummary], best: ContenderSummary) -> str:
    by_key = {entry["key"]: entry for entry in ran(entries)}
    others = [entry for entry in allowed(entries) if entry["key"] not in REFERENCES]
    if best["key"] in REFERENCES:
        rivals = [by_key[key] for key in REFERENCES if key in by_key]
        rivals += [min(others, key=_energy)] if others else []
    else:
        rivals = [by_key[key] for key in reversed(REFERENCES) if key in by_key]
        equals = [by_key[key] for key in ON_EQUAL_TERMS if key in by_key]
        if equals and best["wire"] == COMPACT and best["key"] not in ON_EQUAL_TERMS:
            rivals.insert(0, min(equals, key=_energy))
    against = [_against(best, rival) for rival in rivals if rival is not best]
    return scaled(_energy(best), "J") + (f", {listed(against, len(against))}" if against else "")


def _energy(entry: ContenderSummary) -> float:
    return float(entry["summary"]["energy_j"])


def _knob(entry: ContenderSummary) -> str:
    if (delta := entry["delta"]) is None:
        return f"1 in {entry['every']:,}" if entry.get("every") else UNKNOWN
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
    for entry in allowed(entries):
        if _energy(entry) * (1 + TIE) < _energy(best) and (flaws := flaws_of(entry)):
            yield f"{entry['label']}: it uses less energy still, but {flaws[0]}."


def _more_accurate(summary: Summary) -> Iterator[str]:
    for entry in allowed(summary["entries"]):
        gap = entry["differences"].get(error_key([entry["summary"]]))
        if gap and gap["estimate"] < 0 and (flaws := flaws_of(entry, for_accuracy=True)):
            yield f"{entry['label']}: it is more accurate still, but {flaws[0]}."


def _unequal_errors(entries: Sequence[ContenderSummary], best: ContenderSummary) -> Iterator[str]:
    errors = {
        entry["label"]: error
        for entry in allowed(entries)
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
            "times as many samples as the filter's boxes let through."
        )


def _shelf_life(best: ContenderSummary) -> Iterator[str]:
    run = best["summary"]
    if run.get("life_limited_by") in ("cell", "board"):
        bare = " Add the rest of the board as sensor.sleep_power and sensor.sample_energy."
        yield f"With {best['label']}, t{life_sentence(run)[1:]}" + bare * (not board_share(run))


def _base_load(best: ContenderSummary) -> Iterator[str]:
    base = sum(best["summary"]["energy_by_use_j"][use] for use in BASE_USES)
    if base > BASE_LOAD * _energy(best):
        yield (
            f"Sleep, sampling and the board take {base / _energy(best):.0%} of the cheapest's "
            "energy, and no strategy can save any of that."
        )
