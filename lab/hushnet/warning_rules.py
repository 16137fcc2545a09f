"""Every reason to doubt a result's figures, and the sentence that says so.

A summary stores its sentences under `warnings`. The terminal, the report and the live page all show
`warnings_of(summary)`. What is only a standing assumption is a note, and does not belong here.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from hushnet.wording import (
    RATE,
    ContenderSummary,
    SettingSummary,
    Summary,
    as_share,
    broken_key,
    budget_text,
    describe,
    error_of,
    listed,
    mean_of,
    ran,
    significant,
    written,
)

MAX_NAMED = 5  # settings or failures in one list
MAX_REPEATS = 3  # of one warning, under different contenders' labels
LATE = "exceeds link.max_delay"
MISSED = 0.01  # a figure this far from its target, as a share of it, is not called equal to it
INCOMPLETE = "The run did not reach the end of its samples."
PARTIAL = (
    "{samples_partial:,} samples lacked a channel and were dropped whole, with the "
    "{values_dropped:,} readings that they did have. Fill the gaps, use fewer channels, or "
    'set link.format = "compact", which carries such samples.'
)

_USE_BUNDLES = (
    'use the compact wire with trigger.rule = "send-on-delta" or "trend", and with '
    "link.acknowledge = false or a link.max_delay"
)
# Advice refuses the keys that it decides itself, so its warnings name its options in their place.
_IN_ADVICE = {
    _USE_BUNDLES: "allow a longer --max-delay on the compact wire",
    "trigger.delta": "--tolerance",
    "Raise sample_time": "Raise --sample-time",
}


class Trouble(NamedTuple):
    """A warning for a run whose summary has a value other than 0 or false under `key`."""

    key: str
    sentence: str  # about one run, whose summary fills it in; {budget} is the one under `key`
    brief: str  # about the settings of a sweep
    flaw: str = ""  # if it makes a strategy unfit to be recommended, the words for that


TROUBLES = (
    Trouble(
        "steps_adrift",
        "The filter lost the state for about {steps_adrift:,} steps, first near step "
        "{first_step_adrift:,}: the samples lay far from all that it expected, so its estimate and "
        "std are wrong there, whatever ess says. Set filter.recovery = 10 if it is off, give the "
        "model more noise, or raise filter.particles if it is a particle filter.",
        "The filter lost the state",
    ),
    Trouble("samples_partial", PARTIAL, "Samples that lacked a channel were dropped whole"),
    Trouble(
        "duty_cycle_broken",
        "The radio breaks its duty cycle: {budget}. Raise sample_time or trigger.delta.",
        "The radio's duty cycle is broken",
        "breaks the duty cycle",
    ),
    Trouble(
        "uplink_time_broken",
        "The sensor needs {budget}. Raise sample_time, trigger.delta or link.max_delay, or lower "
        "radio.spreading_factor.",
        "The network's daily time on air is exceeded",
        "exceeds the network's daily time on air",
    ),
    Trouble(
        "downlinks_broken",
        f"The sensor needs {{budget}}. Raise trigger.delta, or {_USE_BUNDLES}.",
        "The network's daily downlinks are exceeded",
        "needs more downlinks than the network allows",
    ),
    Trouble(
        "samples_lost",
        "{samples_lost:,} samples were lost: the sensor's buffer overflowed, the sensor was down, "
        "an unacknowledged uplink did not arrive, or the observer lost its journal of boxes.",
        "Samples were lost",
        "loses samples",
    ),
    Trouble(
        "samples_late",
        "{samples_late:,} samples, in {late_reports:,} reports, came after their steps were final, "
        "so the estimate lacks them. Raise fusion.max_wait to wait longer for a sensor.",
        "Samples came too late for the estimate",
    ),
    Trouble(
        "clocks_disagree",
        "The sensors take their samples of one step up to {skew_s:,.3f} s apart, and the filter "
        "treats them as simultaneous. Check their clocks, and restart the one that is off.",
        "The sensors' clocks disagree",
    ),
    Trouble(
        "delay_exceeded",
        "An event took {delay_max_s:,.4g} s to arrive, and link.max_delay allows "
        "{delay_limit_s:,g} s. A lost message or a slow link adds to an event's wait.",
        "An event arrived later than link.max_delay allows",
        LATE,
    ),
    Trouble(
        "contradictions",
        "The sensor sent {contradictions:,} sample(s) that lay inside their boxes. It does not "
        "hold the boxes that the observer assumes, so the estimates at its silent steps may be "
        "wrong. Check it with `hushnet conformance`.",
        "Events contradict their boxes",
    ),
    Trouble(
        "collapses",
        "Every particle's weight was zero at {collapses:,} steps; "
        "raise filter.particles or filter.draws.",
        "Every particle's weight was zero at some steps",
    ),
)


def add_warnings(summary: dict[str, object], about_input: Iterable[str] = ()) -> None:
    """Complete a new summary. `about_input` are the warnings on its scenario or its log."""
    found = [*about_input, *_RULES[str(summary["kind"])](summary)]
    summary["warnings"] = _worded_for(summary, found)


def warnings_of(summary: Summary) -> list[str]:
    """A summary's warnings. Those that the first release did not store come from the rules."""
    if "warnings" in summary and summary["kind"] != "advise":
        return list(summary["warnings"])
    return _worded_for(summary, [*summary.get("warnings", ()), *_RULES[summary["kind"]](summary)])


def notes_of(summary: Summary) -> list[str]:
    """The `remarks` of a comparison or of advice, without those that are shown as warnings."""
    remarks, warnings = _worded_for(summary, summary["remarks"]), warnings_of(summary)
    return [text for text in remarks if text not in warnings]


def _worded_for(summary: Summary, texts: list[str]) -> list[str]:
    for key, option in _IN_ADVICE.items() if summary["kind"] == "advise" else ():
        texts = [text.replace(key, option) for text in texts]
    return list(dict.fromkeys(texts))


def flaws_of(entry: ContenderSummary, *, for_accuracy: bool = False) -> list[str]:
    """What makes a contender unfit to be called the cheapest, or else the most accurate.

    Over several seeds, a miss counts only if its whole interval lies on one side of the target.
    A contender with no acknowledgements is ranked only where the user accepts its losses.
    """
    accepted = () if entry.get("acknowledged", True) else ("samples_lost",)
    troubles = (each for each in TROUBLES if each.flaw and each.key not in accepted)
    flaws = [each.flaw for each in troubles if entry["summary"].get(each.key)]
    if entry.get("late") and LATE not in flaws:
        flaws.append(LATE)
    if entry.get("drops"):
        flaws.append("drops samples that lack a channel")
    if entry.get("every") and entry["target"] is None:
        flaws.append("has no Δ, and so bounds no sample")
    miss = entry.get("miss")
    unsure = miss and miss["low"] is not None and miss["low"] <= 0 <= miss["high"]
    if gain_by_missing(entry, for_accuracy=for_accuracy) and not unsure:
        flaws.append(f"misses the target {'rate' if entry.get('matched') == RATE else 'error'}")
    return flaws


def gain_by_missing(entry: ContenderSummary, *, for_accuracy: bool = False) -> float:
    """The size of a miss that favours the contender, as a share of the target; otherwise 0.

    More error or a lower rate saves energy, and a higher rate buys accuracy.
    """
    sign = -1 if entry.get("matched") == RATE and not for_accuracy else 1
    return max(sign * _miss(entry), 0.0)


def over_seeds(runs: Sequence[Summary]) -> list[str]:
    """The warnings of one contender's runs, as those of their mean."""
    counts = ((each, sum(bool(run.get(each.key)) for run in runs)) for each in TROUBLES)
    return [f"{each.brief} in {count:,} of {len(runs):,} runs." for each, count in counts if count]


def failures(summary: Summary) -> list[str]:
    """Those of a sweep or a comparison."""

    def name(entry: Summary, seed: int) -> str:
        if "values" in entry:
            return describe({**entry["values"], "seed": seed})
        return f"{entry['label']}, seed = {seed}"

    lines = [
        f"Failed: {name(entry, failure['seed'])}: " + written(" ".join(failure["reason"].split()))
        for entry in summary.get("settings") or summary["entries"]
        for failure in entry.get("failures", ())
    ]
    table = "runs.csv" if summary["kind"] == "sweep" else "compare-runs.csv"
    if len(lines) > MAX_NAMED:
        lines[MAX_NAMED:] = [f"{table} lists {len(lines) - MAX_NAMED:,} more failures."]
    return lines


def _of_run(run: Summary) -> Iterator[str]:
    if run.get("failure"):
        yield f"The run failed: {run['failure']}"
    if not run["complete"]:
        yield INCOMPLETE
    if run["energy_j"] is None:
        whose = _whose(run, lambda each: each["energy_j"] is None)
        sensor = "A sensor" if whose else "This sensor"
        yield f"{sensor} reports no ledger, so its energy is unknown.{whose}"
    budgets = {broken_key(each["name"]): budget_text(each) for each in run.get("budgets", ())}
    # An earlier release stored no budgets, and judged the duty cycle by its mean.
    mean = f"it transmits for {run.get('duty_cycle', 0):.2%} of the time"
    for each in TROUBLES:
        if run.get(each.key):
            whose = _whose(run, operator.methodcaller("get", each.key))
            yield each.sentence.format(**run, budget=budgets.get(each.key, mean)) + whose


def _whose(run: Summary, applies: Callable[[Summary], object]) -> str:
    """In a fused run, a further sentence that names the sensors."""
    names = [name for name, each in run.get("sensors", {}).items() if applies(each)]
    return f" This concerns {listed(names, MAX_NAMED)}." if names else ""


def _of_comparison(summary: Summary) -> Iterator[str]:
    entries = ran(summary["entries"])
    if flaws := flaws_of(_entry(summary, "cheapest")):
        yield f"No strategy is fit for use here: even the cheapest {flaws[0]}."
    yield from failures(summary)
    yield from filter(None, map(_out_of_reach, entries))
    yield from of_contenders(entries)


def _out_of_reach(entry: ContenderSummary) -> str | None:
    runs = ran(entry.get("by_seed", [entry]))
    if not (misses := [miss for miss in map(_miss, runs) if miss]):
        return None
    start = f"{entry['label']}: no {'period' if entry.get('every') else 'Δ'} that was tried reaches"
    figure = "a rate" if entry.get("matched") == RATE else "an RMSE"
    if len(runs) == 1:
        return (
            f"{start} {figure} of {significant(runs[0]['target'])}; "
            f"the nearest gives {significant(_reached(runs[0]))}."
        )
    extremes = " to ".join(dict.fromkeys(map(as_share, (min(misses), max(misses)))))
    return (
        f"{start} the target {figure.split()[1]} in {len(misses):,} of {len(runs):,} seeds; "
        f"the nearest are off by {extremes}."
    )


def _of_advice(summary: Summary) -> list[str]:
    return warnings_of(_entry(summary, "recommended")["summary"])


def of_contenders(entries: Sequence[ContenderSummary]) -> Iterator[str]:
    """The contenders' warnings: each under its label, or with no label if every run has it."""
    each = {entry["label"]: warnings_of(entry["summary"]) for entry in ran(entries)}
    for label, texts in each.items():
        for text in texts:
            sharing = [other for other in each if text in each[other]]
            if len(sharing) == len(each):
                yield text
            elif len(sharing) <= MAX_REPEATS:
                yield f"{label}: {text}"
            elif label == sharing[0]:
                yield f"{label}: {text} The same holds for {listed(sharing[1:], len(sharing))}."


def _of_sweep(summary: Summary) -> Iterator[str]:
    settings, runs = summary["settings"], summary["runs"]
    if runs["finished"] + runs["failed"] < runs["planned"]:
        yield "The sweep was stopped. Run its command again to go on."
    yield from failures(summary)
    reasons = dict.fromkeys(filter(None, (each["unsupported"] for each in settings)))
    for reason in list(reasons)[:MAX_NAMED]:
        ruled_out = [each for each in settings if each["unsupported"] == reason]
        yield f"Unsupported ({settings_named(ruled_out)}): {reason}."
    for trouble in TROUBLES:
        if affected := [each for each in settings if mean_of(each, trouble.key)]:
            yield f"{trouble.brief} with {settings_named(affected)}."
    lengths = {mean_of(each, "steps") for each in settings if each["runs"]}
    if len(lengths) > 1 and not summary["estimation_only"]:
        yield "The runs differ in length, and bytes and energy are totals over a run."


def _of_paper(summary: Summary) -> Iterator[str]:
    if "trials" not in summary["design"]:
        yield (
            "These verdicts come from the first release's tests, several of which were looser than "
            "the paper's words. Run `hushnet paper` again to judge the claims anew."
        )
    if summary["design"]["steps"] < 100_000:
        yield (
            "This study is smaller than the paper's, so chance can decide a verdict. "
            "Run `hushnet paper` without --quick to judge the claims."
        )


def _entry(summary: Summary, role: str) -> ContenderSummary:
    entry: ContenderSummary = next(e for e in summary["entries"] if e["key"] == summary[role])
    return entry


def _reached(entry: ContenderSummary) -> float | None:
    """The figure that was matched. The first release matched only the error."""
    figure: float | None = entry["summary"].get(entry.get("matched"), error_of(entry))
    return figure


def _miss(entry: ContenderSummary) -> float:
    """How far the matched figure lies above its target, as a share of it; 0 if it counts as met."""
    figure, target, paired = _reached(entry), entry["target"], entry.get("miss")
    if not target or figure is None:
        return 0.0
    miss: float = paired["estimate"] if paired and paired["relative"] else figure / target - 1
    one_event = 1.001 / (target * entry["summary"]["steps"]) if entry.get("matched") == RATE else 0
    return miss if abs(miss) > max(MISSED, one_event) else 0.0


def settings_named(entries: Sequence[SettingSummary]) -> str:
    """Names one setting by its values, and several by the values that they share."""
    first = entries[0]["values"]
    if len(entries) == 1:
        return describe(first)
    common = {
        key: first[key] for key in first if all(e["values"][key] == first[key] for e in entries)
    }
    count = f"{len(entries):,} settings"
    return f"{count} of {describe(common)}" if common else f"{count}, such as {describe(first)}"


_RULES: dict[str, Callable[[Summary], Iterable[str]]] = {
    "run": _of_run,
    "compare": _of_comparison,
    "advise": _of_advice,
    "sweep": _of_sweep,
    "paper": _of_paper,
}
