"""The report of one run."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hushnet import wording
from hushnet.reports import MAIN_FIGURE, charts, fused, run_figures, style
from hushnet.reports.digest import MAX_PANELS, Digest
from hushnet.reports.page import KeyNumber, Page, stored_settings
from hushnet.runs.outages import OutageFinder, Span
from hushnet.runs.pairing import covers, steps_paid_for
from hushnet.scenario.labels import channel_titles, column_labels, merge_labels, state_titles
from hushnet.storage.contents import holds_smoothed
from hushnet.storage.names import SMOOTHED_CSV
from hushnet.storage.summaries import read_baseline, read_summary
from hushnet.warning_rules import warnings_of
from hushnet.wording import Summary, scaled, significant
from hushnet_observer.state_space import Array
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.simulation.channel import Faults

Settings = Mapping[str, Any]

# Keys of a summary that a run may have.
ACCURACY = {
    "rmse": "RMSE of the estimate against the true state",
    "nees": "Normalised estimation error squared (NEES); ideally the number of states",
    "interval_coverage": "Share of true states inside their 95% intervals",
    "cross_entropy": "Cross-entropy of the true state (nats)",
    "cross_entropy_events": "Cross-entropy at events (nats)",
    "cross_entropy_silent": "Cross-entropy at silent steps (nats)",
    "reconstruction_rmse": "Signal RMSE, with a stand-in for each unsent sample",
    "reconstruction_max_error": "Largest distance of an unsent sample from its stand-in",
}
LAYERS = {
    "messages": "Messages",
    "payload_bytes": "Payload (B)",
    "framing_bytes": "ZeroMQ framing (B)",
    "frames": "Radio frames",
    "air_bytes": "On air (B)",
}


def draw(folder: Path) -> None:
    run, settings = read_summary(folder), stored_settings(folder)
    baseline = read_baseline(folder) if run["strategy"] != "always" and run["steps"] else None
    outdated = bool(baseline and not covers(baseline, run, settings["sample_time"]))
    baseline = None if outdated else baseline
    both = wording.beside_baseline(run, baseline)
    page = Page(
        folder,
        "Run" if run["sensor"] == "sensor" else f"Run of {run['sensor']}",
        _subtitle(run, settings),
    )
    _answer(page, run, baseline)
    if run["steps"]:
        note = _cost_note(run, baseline, settings, outdated=outdated)
        page.table(*wording.cost_table(both), highlight=0, note=note)
        if "sensors" in run:
            fused.add_sensors(page, run)
        _steps(page, folder, run, settings)
        _energy(page, run, both, settings)
        _bytes(page, run, both, settings)
        _accounts(page, run, both, settings)
    page.settings(settings)
    page.write()


def _skips(run: Summary) -> bool:
    return run["strategy"] in STRATEGIES and STRATEGIES[run["strategy"]].skips


def _has_boxes(run: Summary) -> bool:
    return run["strategy"] != "always" and not _skips(run)


def _is_compact(settings: Settings) -> bool:
    return bool(settings["link"].get("format") == "compact")


def _subtitle(run: Summary, settings: Settings) -> str:
    model, source = settings["model"], settings.get("source")
    parts = [Path(source["file"]).name] if source else []
    parts += [model.get("name") or model["file"], wording.strategy_label(run["strategy"])]
    if _skips(run):
        parts.append(f"every {settings['trigger']['every']:,} steps")
    elif _has_boxes(run):
        parts.append(f"Δ = {settings['trigger']['delta']}")
    rule = settings["trigger"].get("file") or settings["trigger"]["rule"]
    parts += [f"trigger {rule}"] * (rule != "innovation" and rule not in STRATEGIES)
    parts += ["Kalman filter"] * (settings["filter"]["kind"] == "kalman")
    parts += ["silence ignored"] * (settings["filter"].get("silence") == "ignore")
    parts.append(f"{wording.radio_label(settings['radio'])} radio")
    parts += wording.link_traits(settings["link"])
    return " · ".join(map(style.short, parts))


def _cost_note(
    run: Summary, baseline: Summary | None, settings: Settings, *, outdated: bool
) -> str:
    paid_for = steps_paid_for(run, settings["sample_time"])
    link = wording.link_note(settings["link"], len(wording.beside_baseline(run, baseline)))
    sentences = {
        "baseline.json covers other steps than this run, and is left out; "
        "`hushnet report --baseline` makes it again.": outdated,
        "Sending everything is estimated, on a perfect link.": baseline
        and baseline.get("estimated"),
        f"Costs cover the {paid_for:,} steps at which the sensor was at work, where the run has "
        f"{run['steps']:,} confirmed.": paid_for != run["steps"],
        link: link,
        wording.delay_note(run): wording.delay_note(run),
        wording.budget_note(run): wording.budget_note(run),
        wording.rate_note(run): True,
        "Uplink and downlink count payload.": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _answer(page: Page, run: Summary, baseline: Summary | None) -> None:
    if not run["steps"]:
        page.answer(
            "The sensor has confirmed no step, so there is nothing to draw.", (), warnings_of(run)
        )
        return
    forced = f", {run['forced_events']:,} forced" if run["forced_events"] else ""
    sent = f"{run['events']:,} of {wording.sample_count(run):,}{forced}"
    numbers = [KeyNumber("Samples sent", f"{run['communication_rate']:.1%}", sent)]
    error = wording.error_key([run])
    for label, key, written in (
        ("Energy", "energy_j", lambda each: scaled(each["energy_j"], "J")),
        ("Battery life", "battery_days", wording.life_text),
        (
            "RMSE" if error == "rmse" else "Signal RMSE",
            error,
            lambda each: significant(each[error]),
        ),
        ("Uplink", "uplink_bytes", lambda each: scaled(each["uplink_bytes"], "B")),
        ("Downlink", "downlink_bytes", lambda each: scaled(each["downlink_bytes"], "B")),
    ):
        if run.get(key) is not None:
            note = ""
            if baseline and baseline.get(key) is not None:
                other = written(baseline)
                about = "about " * bool(baseline.get("estimated") and other[0].isdigit())
                note = f"{about}{other} when {wording.sending_everything(run, baseline)}"
            numbers.append(KeyNumber(label, written(run), note))
    verdict = wording.verdict(run, baseline or {"energy_j": None})
    page.answer(f"{verdict} {wording.life_sentence(run)}".strip(), numbers[:4], warnings_of(run))


def _steps(page: Page, folder: Path, run: Summary, settings: Settings) -> None:
    weights = settings["trigger"].get("F")
    digest = Digest(
        folder,
        run["steps"],
        run["communication_rate"],
        weights,
        run.get("wrap", ()),
        skips=_skips(run),
    )
    context = _context(digest, run, settings)
    if "stations" in run:
        fused.add_map(page, folder, run, context.states)
    if _skips(run):
        idea = STRATEGIES[run["strategy"]].idea
    elif not _has_boxes(run):
        idea = "The sensor sends every sample, so there are no boxes."
    else:
        idea = (
            "The sensor stays silent while its sample lies inside a box, and sends one that falls "
            "outside: an event. Silence tells the observer that the sample was in the box."
        )
    if run["forced_events"]:
        idea += " An event is forced when the boxes run out, or as a heartbeat."
    page.section("Step by step", " ".join([idea, *_on_the_link(settings["link"])]))
    page.figure(MAIN_FIGURE, run_figures.close_up(digest, context), _caption(digest, run, weights))
    if holds_smoothed(folder / SMOOTHED_CSV):
        from hushnet.reports.smoothed import add_smoothed  # it loads pandas

        add_smoothed(page, folder, run, digest, context)
    if len(digest.close_up["k"]) < run["steps"]:
        caption = f"All {run['steps']:,} steps, with the share of samples sent beneath."
        if digest.width > 1:
            caption += (
                f" Each bin of {digest.width:,} steps shows the range of its samples and boxes, "
                "and of its events the first, last, lowest and highest."
            )
        page.section("The whole run")
        page.figure("whole-run", run_figures.whole_run(digest, context), caption)


def _on_the_link(link: Settings) -> Iterator[str]:
    """What becomes of an event before the observer has it."""
    if delay := link.get("max_delay"):
        yield (
            f"An event may wait up to {wording.seconds(delay)} to share its message, and the "
            "observer learns of it only then. It is drawn at the step of its sample."
        )
    if not link.get("acknowledge", True):
        yield "No uplink is acknowledged, so the steps of one that does not arrive are lost."
    elif link.get("outages") or link.get("outage_every"):
        yield "While the link is down, samples wait in the sensor's buffer and are sent later."


def _context(digest: Digest, run: Summary, settings: Settings) -> run_figures.Context:
    link, period = settings["link"], settings["sample_time"]
    # A summary of the first release has no labels, but its scenario names a log's columns.
    columns = settings.get("source", {}).get("column") or []
    named = column_labels([columns] if isinstance(columns, str) else columns, digest.channels)
    labels, _ = merge_labels(digest.channels, digest.states, {"": run.get("labels", named)})
    keys = ("outages", "outage_every", "outage_length")
    faults = Faults(**{key: link[key] for key in keys if key in link})

    def outages(edges: Array) -> Iterator[list[Span]]:
        each = list(run.get("sensors", {"": run}).values())
        finders = [OutageFinder(faults, settings["seed"], one["sensor"], period) for one in each]
        for stretch in itertools.pairwise(edges):
            yield [s for f, one in zip(finders, each, strict=True) for s in f.among(one, *stretch)]

    channels = channel_titles(labels, settings["trigger"].get("F"), digest.wrap)
    gap = " or ".join(kind for kind in ("missing", "lost") if run[f"samples_{kind}"])
    if gap == "lost" and digest.has_partial:
        gap = "missing or lost"
    return run_figures.Context(channels, state_titles(labels), gap or "missing", period, outages)


def _caption(digest: Digest, run: Summary, weights: object) -> str:
    first, last = (int(digest.close_up["k"][end]) for end in (0, -1))
    cut = max(digest.channels, digest.states) > MAX_PANELS
    boxed = _has_boxes(run)
    sentences = {
        f"Steps {first:,} to {last:,}." if last > first else f"Step {first:,}.": True,
        "This stretch was chosen to show each kind of step, at a rate near the whole run's.": (
            last - first + 1 < run["steps"]
        ),
        "Unsent samples appear only where a simulation or a replayed log supplied them; the "
        "filter never saw them.": boxed or _skips(run),
        "Samples are shown as F·y, in which the boxes are boxes.": weights,
        "The box of an angle is drawn on the turn nearest to its sample.": boxed
        and any(digest.wrap),
        "A sample is sent whole if any of its channels leaves its box. It is drawn hollow in those "
        "that stayed inside.": boxed and digest.channels > len(run.get("sensors", [run])),
        "A sample that lacks a channel is shaded in that one, and judged on the others.": (
            boxed and digest.has_partial and "sensors" not in run
        ),
        f"At most {MAX_PANELS} channels and {MAX_PANELS} states are drawn; steps.csv has all "
        f"{digest.channels} and {digest.states}.": cut,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _energy(page: Page, run: Summary, both: Mapping[str, Summary], settings: Settings) -> None:
    if not run["energy_j"]:
        return
    uses, seconds = run["energy_by_use_j"], run["time_by_state_s"]
    largest = max(uses, key=uses.get)
    page.section(
        "Where the energy went",
        f"The largest share is {charts.USES[largest][0]}, at {uses[largest] / run['energy_j']:.0%}."
        f" The radio woke {run['wake_ups']:,} times and was on for "
        f"{significant(100 * run['radio_on_s'] / sum(seconds.values()))}% of the run.",
    )
    caption = "Energy by radio state. Listening is time spent waiting for the observer."
    if settings["link"].get("doze"):
        caption += " A dozing radio sleeps through that wait where it can, and wakes a second time."
    page.figure("energy", charts.energy_by_state(both), caption)
    others = {label: each for label, each in both.items() if each is not run and each["energy_j"]}
    page.table(
        ["State", "Time", "Energy", "Share", *(label.capitalize() for label in others)],
        [
            [
                label,
                scaled(seconds.get(key), "s"),
                scaled(uses[key], "J"),
                f"{uses[key] / run['energy_j']:.1%}",
                *(scaled(each["energy_by_use_j"][key], "J") for each in others.values()),
            ]
            for key, (label, _) in charts.USES.items()
            if key in seconds or uses[key]
        ],
    )


def _bytes(page: Page, run: Summary, both: Mapping[str, Summary], settings: Settings) -> None:
    if "uplink" not in run:
        return
    page.section(
        "Bytes by layer",
        "ZeroMQ frames each payload, and the radio splits a message into frames with headers of "
        "their own. “On air” counts those frames whole.",
    )
    page.table(
        ["", *LAYERS.values()],
        [
            [f"{label}, {direction}", *(f"{each[direction][key]:,}" for key in LAYERS)]
            for label, each in both.items()
            for direction in ("uplink", "downlink")
            if direction in each
        ],
        note=f"Boxes sent: {run['bounds_sent']:,}. Retries: {run['retries']:,}."
        + " With no acknowledgements, a lost report is not sent again."
        * (not settings["link"].get("acknowledge", True)),
    )


def _accounts(page: Page, run: Summary, both: Mapping[str, Summary], settings: Settings) -> None:
    steps, unheard = wording.sample_count(run), run["samples_missing"] + run["samples_lost"]
    counts = {
        "Skipped" if _skips(run) else "Inside its box, and not sent": steps
        - run["events"]
        - unheard,
        "Sent as an event": run["events"] - run["forced_events"],
        "Sent as a forced event": run["forced_events"],
        "Missing at the source": run["samples_missing"],
        "Lost": run["samples_lost"],
    }
    page.section("What became of each sample")
    page.table(
        ["", "Samples", "Share"],
        [[fate, f"{count:,}", f"{count / steps:.2%}"] for fate, count in counts.items()],
    )
    measured = {label: each for label, each in both.items() if not each.get("estimated")}
    rows = [
        [text, *(significant(each.get(key)) for each in measured.values())]
        for key, text in ACCURACY.items()
        if run.get(key) is not None
    ]
    if rows:
        recoveries = f" The filter recovered its track {run['recoveries']:,} times."
        page.section("Accuracy")
        stand_in = "the last one sent" if _skips(run) else "its box's centre"
        note = f"An unsent sample’s stand-in is {stand_in}."
        note += " The signal's errors include the rounding of sent values." * _is_compact(settings)
        note += recoveries * bool(run["recoveries"])
        page.table(["", *(label.capitalize() for label in measured)], rows, note=note)
