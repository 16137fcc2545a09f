"""A sweep's summary in words and rows, the same in the terminal and in the report."""

from collections.abc import Sequence

from hushnet.studies.contests import FEWEST_PAIRS
from hushnet.studies.standings import (
    CALIBRATION,
    COSTS,
    ERRORS,
    MAX_NAMED,
    ON_A_LOG,
    Quantity,
    Standings,
    without_winner,
)
from hushnet.wording import (
    SettingSummary,
    Summary,
    broken_key,
    counted,
    describe,
    listed,
    mean_of,
    significant,
    written,
)

CALIBRATED = (
    "filter",
    "model",
    "truth",
)  # sections whose sweep shows if the filter knows its error


def known_costs(summary: Summary) -> list[str]:
    return [cost for cost in COSTS if any(cost in e["pareto"] for e in summary["settings"])]


def front(summary: Summary, cost: str) -> list[SettingSummary]:
    """The settings on the Pareto front of `cost` and error, cheapest first."""
    entries = [entry for entry in summary["settings"] if cost in entry["pareto"]]
    return sorted(entries, key=lambda entry: entry["means"][cost]["mean"])


def standings(summary: Summary) -> list[Standings]:
    """The contests that the verdict speaks of: the last known cost, and the error."""
    entries = dict(enumerate(summary["settings"]))
    costs = known_costs(summary)
    if not (costs and summary["contests"]) or _most_runs(summary) < 2 or _finished(summary) < 2:
        return []
    labels = {index: describe(entry["values"]) for index, entry in entries.items()}
    measures = costs[-1], summary["error"]
    return [Standings(name, summary["contests"][name], entries, labels) for name in measures]


def verdict(summary: Summary) -> str:
    return _outcome(summary) + _over_budget(summary)


def _over_budget(summary: Summary) -> str:
    """Names the leading settings that break a budget, and the cheapest one that keeps them all."""
    costs = known_costs(summary)
    if not costs or summary["samples_vary_with"]:
        return ""
    cost, settings = costs[-1], summary["settings"]
    best = front(summary, cost)
    named = [best[0], best[-1]]
    if _most_runs(summary) >= FEWEST_PAIRS and (contests := standings(summary)):
        named = [settings[each.contest["leader"]] for each in contests]
    if not (over := {describe(entry["values"]): None for entry in named if _breaks(entry)}):
        return ""
    text = f" But {listed([*over], MAX_NAMED)} {'is' if len(over) == 1 else 'are'} over budget."
    fit = [each for each in settings if mean_of(each, cost) is not None and not _breaks(each)]
    if not fit:
        return f"{text} No setting keeps every budget."
    cheapest = min(fit, key=lambda entry: entry["means"][cost]["mean"])
    return (
        f"{text} Of those within budget, {describe(cheapest['values'])} has the lowest mean "
        f"{COSTS[cost].name.lower()} ({COSTS[cost].show(mean_of(cheapest, cost))})."
    )


def _breaks(entry: SettingSummary) -> bool:
    """Whether any of its runs broke a budget."""
    return any(mean_of(entry, name) for name in entry["means"] if name.endswith(broken_key("")))


def _outcome(summary: Summary) -> str:
    if not (costs := known_costs(summary)):
        return "No run has given a result."
    cost, error, seeds = costs[-1], summary["error"], _most_runs(summary)
    name, best = COSTS[cost].name.lower(), front(summary, cost)
    cheapest, closest = (
        f"{describe(entry['values'])} ({COSTS[cost].show(mean_of(entry, cost))}, "
        f"{ERRORS[error].name} {significant(mean_of(entry, error))})"
        for entry in (best[0], best[-1])
    )
    if _finished(summary) == 1:
        return f"One setting has a result, from {counted(seeds, 'run')}: {cheapest}."
    if keys := summary["samples_vary_with"]:
        return (
            f"No winner: the samples change with {listed([*map(written, keys)], MAX_NAMED)}, "
            "so the settings do not meet the same task."
        )
    if seeds >= FEWEST_PAIRS:
        by_cost, by_error = standings(summary)
        return f"{by_cost.sentence(f'Lowest {name}')} {by_error.sentence('Lowest error')}"
    if mean_of(best[0], cost) == mean_of(best[-1], cost):
        level = f", level with {len(best) - 1:,} more" * (len(best) > 1)
        return without_winner(seeds, f"{cheapest} had the lowest {name} and error{level}.")
    return without_winner(
        seeds, f"{cheapest} had the lowest {name}, and {closest} the lowest error."
    )


def notes(summary: Summary) -> list[str]:
    """What explains the verdict, or limits where it holds."""
    on_a_log = summary["replayed"] and _most_runs(summary) > 1
    return [
        *(text for each in standings(summary) for text in each.remarks()),
        *[ON_A_LOG] * on_a_log,
    ]


def table(summary: Summary, limit: int) -> tuple[list[str], list[list[str]], str]:
    """Headings, at most `limit` rows, and a note. A row with no figures ends in the reason."""
    shown = {name: (COSTS | ERRORS)[name] for name in (*known_costs(summary), summary["error"])}
    entries, seeds = summary["settings"], len(summary["seeds"])
    ranked = not summary["samples_vary_with"]
    if any(key.partition(".")[0] in CALIBRATED for key in summary["varied"]):
        known = (name for name in CALIBRATION if any(mean_of(e, name) is not None for e in entries))
        shown |= {name: CALIBRATION[name] for name in known}
    if "link.max_delay" in summary["varied"] or any(
        "delay_exceeded" in e["means"] for e in entries
    ):
        shown["delay_max_s"] = Quantity("Longest delay", "s")
    counts = {_runs_behind(entry, list(shown)) for entry in entries if entry["runs"]}
    uneven = bool(counts - {f"{seeds:,}"})
    note = "One seed; add --seeds N for confidence intervals."
    if seeds > 1:
        over = f"the runs that finished, of {seeds:,} seeds" if uneven else f"{seeds:,} seeds"
        note = f"Means over {over}, ± the half-width of a {summary['confidence']:.0%} interval."
    note += " The Pareto front is that of the figures shown, and chance can move it." * ranked
    if any(mean_of(entry, "samples_missing") for entry in entries):
        note += " Rate is the share sent of all samples, counting the missing ones."
    if len(entries) > limit:
        best = [entry for entry in entries if entry["pareto"] or not ranked]
        entries = best[:: len(best) // limit + 1]
        which = "settings" + " on a Pareto front" * ranked
        note += f" Shown: {len(entries):,} {which}; means.csv has them all."
    rows = []
    for entry in entries:
        row = [written(entry["values"][key]) for key in summary["varied"]]
        if entry["runs"]:
            row += [_runs_behind(entry, list(shown))] * uneven
            row += [shown[name].show_mean(entry["means"].get(name)) for name in shown]
            row += [", ".join(COSTS[cost].name.lower() for cost in entry["pareto"])] * ranked
        elif entry["unsupported"]:
            row.append("unsupported")
        else:
            row.append("failed" if entry["failures"] else "not run yet")
        rows.append(row)
    headings = [*map(written, summary["varied"]), *["Runs"] * uneven]
    headings += [*(each.name for each in shown.values()), *["Pareto front"] * ranked]
    return headings, rows, note


def _most_runs(summary: Summary) -> int:
    return int(max(entry["runs"] for entry in summary["settings"]))


def _finished(summary: Summary) -> int:
    """The settings that have a result."""
    return sum(entry["runs"] > 0 for entry in summary["settings"])


def _runs_behind(entry: SettingSummary, names: Sequence[str]) -> str:
    """A range if some run lacks one of the figures, as when its error is not finite."""
    counts = (entry["means"].get(name, {}).get("n") for name in names)
    fewest, most = min(filter(None, counts), default=entry["runs"]), entry["runs"]
    return f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
