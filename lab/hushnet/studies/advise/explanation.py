"""The verdict and the remarks, which the advice's summary stores as sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hushnet.scenario.doubts import longest_judged_delay
from hushnet.scenario.labels import MAX_NAME
from hushnet.scenario.networks import TTN, TTN_FAIR_USE
from hushnet.scenario.schema import Scenario
from hushnet.studies.advise import ranking
from hushnet.studies.advise.choice import CLEAR_GAIN
from hushnet.studies.advise.trials import PARTS
from hushnet.studies.compare import findings
from hushnet.warning_rules import flaws_of, of_contenders, warnings_of
from hushnet.wording import (
    ContenderSummary,
    Summary,
    all_samples,
    budget_text,
    counted,
    life_sentence,
    listed,
    losses,
    ran,
    scaled,
    seconds,
    told_apart,
    wire_name,
)

ColumnSummary = Mapping[str, Any]  # one of a summary's `columns`


def titled(columns: Sequence[ColumnSummary]) -> list[tuple[str, ColumnSummary]]:
    """Each column under its label, or its name if the labels differ only by a number added."""
    unnumbered = all(column["name"].startswith(column["label"]) for column in columns)
    names = [column["label" if unnumbered or len(columns) == 1 else "name"] for column in columns]
    return list(zip(told_apart(names, MAX_NAME), columns, strict=True))


def verdict(
    best: ContenderSummary,
    entries: Sequence[ContenderSummary],
    columns: Sequence[ColumnSummary],
    scenario: Scenario,
    remedies: str,
) -> str:
    run, where = best["summary"], scenario.radio.label
    bounds = [f"{name} within ±{each['tolerance']:g}" for name, each in titled(columns)]
    rivals = [
        _against(best, entry)
        for entry in reversed(ran(entries))
        if entry["key"] in findings.REFERENCES and entry["key"] != best["key"]
    ]
    sentences = [
        f"Recommended for {listed(bounds, len(bounds))} on {where}: {best['label']}.",
        f"{'The observer gets' if run['samples_lost'] else 'The sensor sends'} "
        f"{run['events']:,} of {all_samples(run)}"
        + f", for {' and '.join(rivals)}" * bool(rivals)
        + ".",
        life_sentence(run),
        *_given_up(best),
        *_flaws(best, remedies),
        *_lateness(best, entries),
        *_why_unacknowledged(best, entries, remedies),
    ]
    longest = longest_judged_delay(run["duration_s"], (b["window_s"] for b in run["budgets"]))
    if "--max-delay" in remedies and longest < math.inf:
        sentences.append(f"This log is too short to vouch for a delay over {scaled(longest, 's')}.")
    return " ".join(sentences)


def ways_out(remedies: Sequence[str], nearest: ContenderSummary | None) -> str:
    """What would keep the budgets, in sentences. It is empty if nothing was found."""
    found = [f"Send-on-delta would fit with {', or with '.join(remedies)}."] * bool(remedies)
    if nearest and nearest["option"] not in remedies:
        found.append(f"As it is set up here, {nearest['label']} fits with {nearest['option']}.")
    return " ".join(found)


def notes(
    best: ContenderSummary, entries: Sequence[ContenderSummary], scenario: Scenario
) -> list[str]:
    run, sensor = best["summary"], scenario.sensor
    found = [
        *_ties(best, entries),
        *_asleep(run),
        *_unnamed_network(run, scenario),
        *findings.reasons(entries),
        *warnings_of(run),
        *_of_rivals(best, entries),
    ]
    if run["recoveries"]:
        found.append(
            f"The signal left its model by over {scenario.filter.recovery:g} standard deviations "
            f"at {run['recoveries']:,} of the steps, and the filter moved to meet it."
        )
    battery = f"The battery holds {sensor.cell.mah:,g} mAh at {sensor.cell.volts:g} V."
    if not (sensor.sleep_power or sensor.sample_energy):
        battery += " The rest of the board is taken to draw nothing."
    return [*found, battery]


def _asleep(run: Summary) -> Iterator[str]:
    """Why the schemes hardly differ. If it is the board, the verdict says so."""
    if (share := run["energy_by_use_j"]["sleep"] / (run["energy_j"] or 1.0)) > findings.BASE_LOAD:
        yield f"The sleeping radio takes {share:.1%} of the energy, and no scheme can save that."


def _unnamed_network(run: Summary, scenario: Scenario) -> Iterator[str]:
    """The profile alone has no daily budget, though most LoRaWAN networks do."""
    _, downlinks = TTN_FAIR_USE
    needed = round(run["downlink"]["messages"] * downlinks.window_s / run["duration_s"])
    is_unnamed = scenario.radio.profile == "lorawan" and not scenario.radio.network
    if is_unnamed and needed > downlinks.limit:
        yield (
            f"No network is named. This scheme needs about {needed:,} downlinks a day, where "
            f"{TTN} allows {downlinks.limit:g}; to keep to that, add --set radio.network=ttn"
        )


def _against(best: ContenderSummary, rival: ContenderSummary) -> str:
    share = ranking.energy(best) / ranking.energy(rival) if ranking.energy(rival) else 1.0
    lost = losses(rival["summary"])
    how = f"{rival['label']} on {wire_name(rival['wire'])}"
    if rival["key"] == "always":
        how = "trying to send everything" if lost else "sending everything"
    digits = int(share < 0.095)
    return f"{share:.{digits}%} of the energy of {how}" + f" (which {lost})" * bool(lost)


def _given_up(best: ContenderSummary) -> Iterator[str]:
    if best["gives_up"] != "nothing":
        yield f"It gives up {best['gives_up']}."
    if lost := best["summary"]["samples_lost"]:
        yield f"On this link the tolerance does not hold for {counted(lost, 'lost sample')}."


def _why_unacknowledged(
    best: ContenderSummary, entries: Sequence[ContenderSummary], remedies: str
) -> Iterator[str]:
    nearest = ranking.nearest_to_budgets(entries, acknowledged=True)
    if nearest and not best["acknowledged"]:
        yield f"With acknowledgements, even {nearest['label']} needs {_overruns(nearest)}."
        if remedies and not ranking.broken_budgets(best):
            yield f"To keep acknowledgements, relax a limit. {remedies}"


def _flaws(best: ContenderSummary, remedies: str) -> Iterator[str]:
    if flaws := " and ".join(flaws_of(best)):
        yield f"But it {flaws}, and no scheme within your limits is free of such a flaw."
    if ranking.broken_budgets(best):
        yield f"It needs {_overruns(best)}."
        yield remedies or "No tolerance or delay that was tried fits either: raise --sample-time."


def _lateness(best: ContenderSummary, entries: Sequence[ContenderSummary]) -> Iterator[str]:
    """A scheme that holds no event back is as quick under any limit, so its time is a remedy."""
    if best["late"]:
        yield f"Its slowest event takes {seconds(best['summary']['delay_max_s'])} to arrive."
        prompt = [e for e in ranking.candidates(entries) if "link.max_delay" not in e["overrides"]]
        if times := [entry["summary"]["delay_max_s"] for entry in prompt]:
            yield f"This link can keep --max-delay {math.ceil(min(times))}."


def _of_rivals(best: ContenderSummary, entries: Sequence[ContenderSummary]) -> list[str]:
    """Their warnings, but for the recommended scheme's own and the budgets, which the table has."""
    rivals = ranking.candidates(entries)
    told = warnings_of(best["summary"])
    told += [budget_text(each) for rival in rivals for each in ranking.broken_budgets(rival)]
    texts = dict.fromkeys(of_contenders(rivals))
    return [text for text in texts if not any(each in text for each in told)]


def _overruns(entry: ContenderSummary) -> str:
    return "; and ".join(map(budget_text, ranking.broken_budgets(entry)))


def _ties(best: ContenderSummary, entries: Sequence[ContenderSummary]) -> Iterator[str]:
    """Why each scheme with a longer `battery_days` than the recommended one was passed over."""
    small, unsteady = list[str](), list[str]()
    for entry in ranking.candidates(entries):
        if (gain := ranking.gain(entry, best)) >= 5e-4:  # less would show as 0.0%
            named = f"{entry['label']} ({gain:+.1%})"
            (small if gain < CLEAR_GAIN else unsteady).append(named)
    if small:
        yield (
            f"The simpler scheme wins a tie. These add under {CLEAR_GAIN:.0%} to battery_days: "
            f"{listed(small, len(small))}."
        )
    if unsteady:
        yield (
            "The simpler scheme wins a tie. "
            * (not small)
            + "The gains of these lie within their spread over "
            f"{PARTS} parts of the log: {listed(unsteady, len(unsteady))}."
        )
