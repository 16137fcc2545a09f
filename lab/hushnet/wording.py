"""How a summary's figures are written, the same in the terminal and in reports."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from hushnet.batteries import DEFAULT_BATTERY, YEAR, board_share, life_of
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.formats.registry import DEFAULT_FORMAT

Summary = Mapping[str, Any]
ContenderSummary = Mapping[str, Any]  # one of the `entries` of a comparison or of advice
SettingSummary = Mapping[str, Any]  # one of the `settings` of a sweep
UNKNOWN = "–"
RATE = "communication_rate"


def strategy_label(name: str) -> str:
    """A stored run may name a strategy that this installation lacks."""
    return STRATEGIES[name].label if name in STRATEGIES else name


def significant(value: float | None, digits: int = 3) -> str:
    if value is None:
        return UNKNOWN
    if 10 ** (digits - 1) - 0.05 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def scaled(value: float | None, unit: str) -> str:
    """With an SI prefix: 17.2 kB, 340 mJ."""
    if value is None:
        return UNKNOWN
    if unit == "B" and value < 1000:
        return f"{value:.0f} B"
    prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")] * (unit != "s")
    for size, prefix in (*prefixes, (1.0, ""), (1e-3, "m"), (1e-6, "µ")):
        if abs(value) >= 0.9995 * size:
            return f"{significant(value / size)} {prefix}{unit}"
    return f"{significant(value)} {unit}"


def seconds(span: float) -> str:
    """A setting in seconds, as the user would write it."""
    return f"{span:,.10g} s"


def wire_name(name: str) -> str:
    return "the compact wire" if name == "compact" else name


def link_traits(link: Summary) -> list[str]:
    """What sets a scenario's [link] apart from the default. A stored one may lack these keys."""
    wire, delay = link.get("format", DEFAULT_FORMAT), link.get("max_delay", 0.0)
    traits = {
        f"{wire} wire": wire != DEFAULT_FORMAT,
        "dozing": link.get("doze"),
        f"up to {seconds(delay)} of delay": delay,
        "no acknowledgements": not link.get("acknowledge", True),
    }
    return [trait for trait, applies in traits.items() if applies]


def link_note(link: Summary, rows: int) -> str:
    """For a table of a run and perhaps its baseline, which has the same link."""
    traits = ", ".join(link_traits(link))
    return f"Link{' of both rows' * (rows > 1)}: {traits}." if traits else ""


def delay_note(run: Summary) -> str:
    """Nothing, unless the run allows a delay."""
    if not (run.get("delay_limit_s") and run["events"]):
        return ""
    return (
        f"The longest delay of an event was {scaled(run['delay_max_s'], 's')}, "
        f"and {seconds(run['delay_limit_s'])} is allowed."
    )


def as_share(gap: float) -> str:
    """A relative difference: −3.1%, +40%, or a factor such as ×12.5."""
    if gap >= 9:
        return "+∞" if gap > 1e6 else f"×{significant(1 + gap)}"
    digits = 0 if abs(gap) >= 0.0995 else 1 if abs(gap) >= 0.001 else 2
    return f"{gap:+.{digits}%}".replace("-", "−") if abs(gap) >= 5e-5 else "0%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int) -> str:
    """Such as "a, b and c", or "a, b and 5 more". Names with commas get semicolons between them."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    commas = len(names) > 2 and any(", " in name for name in names)
    first = ("; " if commas else ", ").join(names[:-1])
    return f"{first}{';' * commas} and {names[-1]}" if first else names[-1]


def lifetime(days: float | None) -> str:
    if days is None:
        return UNKNOWN
    return f"{significant(days)} days" if days < 730 else f"{significant(days / YEAR)} years"


def battery_life(run: Summary) -> float | None:
    """In days, and never more than the cell's own life."""
    days: float | None = _life(run)["life_days"]
    return days


def life_text(run: Summary) -> str:
    """For a table's cell."""
    days, ages_first = battery_life(run), _life(run)["life_limited_by"] == "cell"
    return f"over {days / YEAR:.0f} years" if days and ages_first else lifetime(days)


def life_sentence(run: Summary) -> str:
    """For a headline. It is empty if the life is unknown."""
    if battery_life(run) is None:
        return ""
    cause = ": the cell ages first" * (_life(run)["life_limited_by"] == "cell")
    sentence = f"The battery lasts {life_text(run)}{cause}."
    if (share := board_share(run)) > 2 / 3:
        taken = f"{share:.0%}" if share < 0.995 else "over 99%"
        sentence += (
            f" The board itself takes {taken} of the energy, so the radio is not the problem."
        )
    return sentence


def _life(run: Summary) -> Summary:
    """Earlier releases named no cell, and the first stored a life even for a run with no step."""
    return run if "life_days" in run else life_of(run if run["steps"] else {}, DEFAULT_BATTERY)


def broken_key(budget_name: str) -> str:
    """The key of a summary that says whether this budget is broken."""
    return budget_name.replace(" ", "_") + "_broken"


def budget_text(budget: Summary) -> str:
    """Such as "55 downlinks on its worst day, where The Things Network allows 10"."""
    used, limit, hourly = budget["used"], budget["limit"], budget["window_s"] <= 3600
    if budget["unit"] == "s":
        digits = 5 if significant(used) == significant(limit) else 3
        amount, allowed = f"{significant(used, digits)} s on air", f"{limit:,g} s"
    else:
        amount, allowed = counted(round(used), "downlink"), f"{limit:,g}"
    if budget.get("projected"):
        when = f"{'an hour' if hourly else 'a day'} at this run's pace"
    else:
        when = "in its worst hour" if hourly else "on its worst day"
    return f"{amount} {when}, where {budget.get('set_by', 'the network')} allows {allowed}"


def budget_note(run: Summary) -> str:
    """The budgets that a run keeps. Those that it breaks are warnings."""
    kept = [budget_text(budget) for budget in run.get("budgets", ()) if not budget["broken"]]
    return f"Within budget: {'; '.join(kept)}." if kept else ""


def radio_label(radio: Summary) -> str:
    """From a scenario's [radio], such as "lorawan (ttn, US915)"."""
    network = ", ".join(filter(None, (radio.get("network"), radio.get("region"))))
    return str(radio.get("profile", "custom")) + f" ({network})" * bool(network)


def sample_count(run: Summary) -> int:
    """Each sensor has a sample at each step."""
    return int(sum(each["steps"] for each in run.get("sensors", {"": run}).values()))


def all_samples(run: Summary) -> str:
    """The denominator of every share that is shown, and of `communication_rate`: the steps."""
    missing = run["samples_missing"]
    return counted(sample_count(run), "sample") + f" (counting {missing:,} missing)" * bool(missing)


def rate_note(run: Summary) -> str:
    return f"Rate is the share sent of the {all_samples(run)}."


def error_key(summaries: list[Summary]) -> str:
    """The state's RMSE where the truth is known, or else that of the reconstructed signal."""
    return "rmse" if any("rmse" in each for each in summaries) else "reconstruction_rmse"


def cost_table(summaries: Mapping[str, Summary]) -> tuple[list[str], list[list[str]]]:
    """Headings, and one row for each labelled summary."""
    error = error_key(list(summaries.values()))
    headings = ["", "Rate", "Uplink", "Downlink", "Radio on", "Energy", "Battery"]
    return [*headings, "RMSE" if error == "rmse" else "Signal RMSE"], [
        [
            label,
            f"{summary['communication_rate']:.3f}",
            scaled(summary.get("uplink_bytes"), "B"),
            scaled(summary.get("downlink_bytes"), "B"),
            scaled(summary["radio_on_s"], "s"),
            scaled(summary["energy_j"], "J"),
            life_text(summary),
            significant(summary.get(error)),
        ]
        for label, summary in summaries.items()
    ]


def sensors_table(run: Summary) -> tuple[list[str], list[list[str]]]:
    """Headings, and one row for each sensor of a fused run."""
    return ["Sensor", "Events", "Rate", "Energy", "Battery", "Late", "Lost", "Skew"], [
        [
            name,
            f"{each['events']:,}",
            f"{each['communication_rate']:.3f}",
            scaled(each["energy_j"], "J"),
            life_text(each),
            f"{each['samples_late']:,}",
            f"{each['samples_lost']:,}",
            scaled(each["skew_s"] and round(each["skew_s"], 3), "s"),
        ]
        for name, each in run["sensors"].items()
    ]


def stations_of(run: Summary) -> list[tuple[str, tuple[float, float]]]:
    """Each fused sensor's name and place, if the model has a map."""
    sensors = run["sensors"].items() if "stations" in run else ()
    return [(name, run["stations"][i]) for name, each in sensors for i in each["channels"]]


def beside_baseline(run: Summary, baseline: Summary | None) -> dict[str, Summary]:
    """A run by its label, and then sending everything if that is something else."""
    both = {strategy_label(run["strategy"]): run}
    if baseline and run["strategy"] != "always":
        caveat = "est." if baseline.get("estimated") else losses(baseline)
        both[strategy_label("always") + f" ({caveat})" * bool(caveat)] = baseline
    return both


def losses(run: Summary) -> str:
    """Such as "loses 37%", or nothing. A cost means little without it."""
    if not run.get("samples_lost"):
        return ""
    share = run["samples_lost"] / sample_count(run)
    return f"loses {share:.0%}" if share >= 0.01 else "loses under 1%"


def sending_everything(run: Summary, baseline: Summary) -> str:
    """What a baseline did, to follow "than" or "when"."""
    everything = "everything" + " in batches" * bool(run.get("delay_limit_s"))
    if baseline.get("samples_lost"):
        return f"trying to send {everything}, which {losses(baseline)} on this link"
    # An estimate pays for no retries, so it must not be called cheaper than a run that did.
    unfair = baseline.get("estimated") and run.get("retries")
    return f"sending {everything}" + " over a perfect link" * bool(unfair)


def verdict(run: Summary, baseline: Summary) -> str:
    """One sentence on a run against sending everything, whichever way it comes out."""
    who, whose = ("sensors", "their") if "sensors" in run else ("sensor", "its")
    sent = f"The {who} sent {run['communication_rate']:.1%} of {whose} {all_samples(run)}"
    if not run["energy_j"] or not baseline["energy_j"]:
        return f"{sent}."
    ratio = run["energy_j"] / baseline["energy_j"]
    everything = sending_everything(run, baseline).replace("everything", "every one")
    if abs(ratio - 1) < 0.005:
        return f"{sent}, for the same energy as {everything}."
    if ratio < 1:
        return f"{sent} and used {1 - ratio:.0%} less energy than {everything}."
    return f"{sent} but used {ratio - 1:.0%} more energy than {everything}."


def ran(entries: Sequence[ContenderSummary]) -> list[ContenderSummary]:
    return [entry for entry in entries if entry["summary"]]


def allowed(entries: Sequence[ContenderSummary]) -> list[ContenderSummary]:
    """Those that ran, and give up no more than the user's limits on delay and loss allow."""
    return [entry for entry in ran(entries) if entry.get("within_limits", True)]


def error_of(entry: ContenderSummary) -> float | None:
    error: float | None = entry["summary"].get(error_key([entry["summary"]]))
    return error


def mean_of(entry: SettingSummary | ContenderSummary, name: str) -> float | None:
    mean: float | None = entry["means"].get(name, {}).get("mean")
    return mean


def written(value: object) -> str:
    """A key's value, on one line and with no control characters."""
    if isinstance(value, str) and value.isprintable():
        return value
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, default=str)


def told_apart(texts: Sequence[str], limit: int) -> list[str]:
    """Users' names, each on one line of about `limit` characters at most, and no two alike."""
    texts = ["".join(filter(str.isprintable, " ".join(text.split()))) for text in texts]
    head = limit // 3
    room = limit - head - 1

    def cut(text: str, start: int) -> str:
        if len(text) <= limit:
            return text
        rest = text[max(min(start, len(text) - room), head) :]
        return f"{text[:head]}…{rest if len(rest) <= room else rest[: room - 1] + '…'}"

    def parting(text: str) -> int:
        """Where it first differs from the text that it is most like."""
        others = set(texts) - {text}
        alike = (i for i in range(len(text) + 1) if any(o.startswith(text[:i]) for o in others))
        return max(alike, default=0)

    ends = [cut(text, len(text)) for text in texts]
    if len(set(ends)) == len(texts):
        return ends
    middles = [cut(text, parting(text) - room // 2) for text in texts]
    return [text + f" [{i}]" * (middles.count(text) > 1) for i, text in enumerate(middles)]


def describe(values: Mapping[str, Any]) -> str:
    pairs = (f"{written(name)} = {written(value)}" for name, value in values.items())
    return ", ".join(pairs) or "the scenario's own setting"
