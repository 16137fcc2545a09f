"""From a comparison's runs to its summary."""

from collections.abc import Sequence
from dataclasses import asdict
from statistics import median_low
from typing import Any

from hushnet.errors import RunError
from hushnet.scenario.experiment import Experiment
from hushnet.storage.summaries import FORMAT
from hushnet.studies.compare import findings
from hushnet.studies.compare.limits import limits_of, terms_of
from hushnet.studies.compare.matching import Match
from hushnet.studies.compare.runs import ContenderRun
from hushnet.studies.contests import hold_contest
from hushnet.studies.measures import Runs, by_seed, means_over, measurements
from hushnet.studies.statistics import CONFIDENCE, mean_interval, paired_difference
from hushnet.warning_rules import add_warnings, flaws_of, gain_by_missing, over_seeds
from hushnet.wording import ContenderSummary, allowed, error_key, ran

ENERGY = "energy_j"
SENDING_EVERYTHING = ("always", "always-batched")


def summarise(
    experiment: Experiment, runs: Sequence[ContenderRun], match: Match, seeds: Sequence[int]
) -> dict[str, Any]:
    """`runs` go seed by seed. Raises if none within the limits has a summary."""
    count = len(runs) // len(seeds)
    entries = [_entry(runs[place::count], seeds) for place in range(count)]
    for entry in entries:
        summaries = [run["summary"] for run in ran(entry["by_seed"])]
        entry |= terms_of(experiment, entry["overrides"], summaries)
    if not allowed(entries):
        which = "every run" + " within the limits" * bool(ran(entries))
        why = next((run.failure for run in runs if run.failure), runs[0].reason)
        raise RunError(f"{which} failed: {why}")
    error = error_key([entry["summary"] for entry in ran(entries)])
    measures = {Match.delta: (ENERGY, error), Match.rmse: (ENERGY,), Match.rate: (error, ENERGY)}
    contests = {name: found for name in measures[match] if (found := _contest(entries, name))}
    main = next(iter(contests.values()))
    failed, finished = (sum(bool(getattr(r, it)) for r in runs) for it in ("failure", "summary"))
    summary: dict[str, Any] = {
        "format": FORMAT,
        "kind": "compare",
        "match": match.value,
        "steps": experiment.steps,
        "seeds": list(seeds),
        "replayed": experiment.samples is not None,
        "runs": {"planned": finished + failed, "finished": finished, "failed": failed},
        "confidence": CONFIDENCE,
        "doze": experiment.scenario.link.doze,
        "limits": limits_of(experiment.scenario),
        "cheapest": contests[ENERGY]["leader"],
        "winner": main["winner"],
        "tied": main["tied"],
        "contests": contests,
        "entries": entries,
    }
    summary |= {"verdict": findings.verdict(summary), "remarks": findings.remarks(summary)}
    add_warnings(summary, experiment.warnings)
    summary["remarks"] += summary["warnings"]  # older readers look for warnings there
    return summary


def _entry(runs: Sequence[ContenderRun], seeds: Sequence[int]) -> dict[str, Any]:
    """A contender over all seeds: its mean summary, at its median Δ or period."""
    each = [{"seed": seed, **asdict(run)} for seed, run in zip(seeds, runs, strict=True)]
    finished = ran(each)
    entry = {name: value for name, value in each[0].items() if name not in ("seed", "failure")}
    if finished:
        knobs = [(run["every"] or 0, run["delta"] or 0, i) for i, run in enumerate(finished)]
        middle = finished[median_low(knobs)[2]]
        entry = {name: middle[name] for name in entry}
    if len(finished) > 1:
        summaries = [run["summary"] for run in finished]
        entry["summary"] = _averaged(summaries) | {"warnings": over_seeds(summaries)}
        entry["target"] = _averaged([run["target"] for run in finished])
    entry["overrides"] = {k: value for k, value in entry["overrides"].items() if k != "seed"}
    entry |= {
        "runs": len(finished),
        "failures": [{"seed": r["seed"], "reason": r["failure"]} for r in each if r["failure"]],
        "by_seed": each,
        "differences": {},
    }
    measured = _measured(entry)
    targets = {run["seed"]: run["target"] for run in finished if run["target"] is not None}
    miss = paired_difference(by_seed(measured, entry["matched"] or ""), targets)
    return entry | {"means": means_over(measured), "miss": miss and miss._asdict()}


def _measured(entry: ContenderSummary) -> Runs:
    return {run["seed"]: measurements(run["summary"]) for run in ran(entry["by_seed"])}


def _averaged(values: Sequence[Any]) -> Any:
    """The mean of the numbers at each place in several summaries. A yes in any is a yes."""
    known = [value for value in values if value is not None]
    first = next(iter(known), None)
    if all(value == first for value in known):
        return first
    if isinstance(first, bool):
        return True
    if isinstance(first, int | float):
        return mean_interval(known).mean
    if isinstance(first, dict):
        names = dict.fromkeys(name for value in known for name in value)
        return {name: _averaged([value.get(name) for value in known]) for name in names}
    if isinstance(first, list) and all(len(value) == len(first) for value in known):
        return [_averaged(items) for items in zip(*known, strict=True)]
    return None


def _contest(entries: Sequence[ContenderSummary], measure: str) -> dict[str, Any] | None:
    """Also gives each entry its difference from the leader."""
    by_key, for_accuracy = {entry["key"]: entry for entry in ran(entries)}, measure != ENERGY
    values = {key: by_seed(_measured(entry), measure) for key, entry in by_key.items()}
    if for_accuracy:  # sending everything has neither the Δ nor the rate of the others
        values = {key: each for key, each in values.items() if key not in SENDING_EVERYTHING}
    inside = [key for key, each in values.items() if each and by_key[key]["within_limits"]]
    sound = [key for key in inside if not flaws_of(by_key[key], for_accuracy=for_accuracy)]
    unfit = [key for key in values if key not in (sound or inside)]
    if not (inside and (contest := hold_contest(values, unfit=unfit, negligible=findings.TIE))):
        return None
    for key, difference in contest.differences.items():
        by_key[key]["differences"][measure] = difference._asdict()
    favoured = gain_by_missing(by_key[contest.leader], for_accuracy=for_accuracy)
    return contest.outcome() | ({"winner": None} if favoured else {})
