"""A stored advice as tables and lines, the same in the terminal and in the report.

An advice of the first release lacks the keys that are read with `get`.
"""

from collections.abc import Iterator
from datetime import time
from pathlib import Path
from shlex import quote

from hushnet.storage.names import OBSERVER_SCENARIO
from hushnet.studies.advise import ranking
from hushnet.studies.advise.explanation import ColumnSummary, titled
from hushnet.studies.advise.schemes import SMALL_PREDICTOR
from hushnet.warning_rules import flaws_of, notes_of
from hushnet.wording import (
    ContenderSummary,
    Summary,
    as_share,
    counted,
    life_text,
    ran,
    scaled,
    seconds,
    significant,
    strategy_label,
    wire_name,
)
from hushnet_observer.strategies.registry import STRATEGIES

TextTable = tuple[list[str], list[list[str]]]  # headings and rows

BUDGET_HEADINGS = {"uplink time": "On air a day", "downlinks": "Downlinks a day"}


def best_of(summary: Summary) -> ContenderSummary:
    entry: ContenderSummary = next(
        e for e in summary["entries"] if e["key"] == summary["recommended"]
    )
    return entry


def split(summary: Summary) -> str:
    return (
        f"Fitted on the first {summary['fitted_steps']:,} steps. "
        f"The schemes ran on the other {summary['steps']:,}."
    )


def strategy_table(summary: Summary, *, with_reasons: bool = False) -> TextTable:
    """A row of one cell heads a group. A scheme that did not run has a dash, or else the reason."""
    budgets = _daily_budgets(best_of(summary)["summary"])
    headings = ["", "Sent", "Messages", "Bytes", *budgets, "Energy", "Battery"]
    groups: dict[tuple[tuple[int, int], str], list[list[str]]] = {}
    for entry in summary["entries"]:
        absent = [entry["reason"] if with_reasons else significant(None)]
        cells = _figures(entry["summary"]) if entry["summary"] else absent
        groups.setdefault(_group(entry), []).append([entry["label"], *cells])
    rows = [
        row
        for (_, title), group in sorted(groups.items(), key=lambda item: item[0][0])
        for row in [[title]] * bool(title) + group
    ]
    return [*headings, "Max error", "RMS error"], rows


def trade_off_table(summary: Summary) -> TextTable:
    best = best_of(summary)
    headings = ["What relaxing a limit buys", "Scheme", "Energy", "Battery", "Budgets"]
    has_budgets = bool(best["summary"].get("budgets"))
    rows = [
        [
            entry["option"],
            entry["label"],
            as_share(ranking.gain(best, entry)),
            life_text(entry["summary"]),
            *["broken" if ranking.broken_budgets(entry) else "kept"] * has_budgets,
        ]
        for entry in ran(summary.get("trade_offs", ()))
    ]
    return headings[: 4 + has_budgets], rows


def device_lines(summary: Summary) -> list[tuple[str, str]]:
    """The settings of the recommended scheme, each with its name."""
    device, lines = summary["device"], []
    policy = f"{strategy_label(device['strategy'])}, policy {device['policy']}"
    lines.append(("Scheme", f"{policy} on {wire_name(device['format'])}"))
    lines.append(("Sample period", seconds(device["sample_time"])))
    for i, (title, column) in enumerate(titled(summary["columns"])):
        step = f", sent in steps of {device['resolution'][i]:g}" if device["resolution"] else ""
        lines.append((f"Channel {i}", f"{title}, within ±{column['tolerance']:g}{step}"))
    if tuning := device["tuning"]:
        lines.append(("Tuning", ", ".join(f"{name} = {each:g}" for name, each in tuning.items())))
    lines.append(("Heartbeat", f"after {counted(device['max_silence'], 'silent step')}"))
    wait = f"wait up to {seconds(device['max_delay'])}" if device["max_delay"] else "leave at once"
    answer = "are acknowledged" if device["acknowledge"] else "are not acknowledged"
    lines.append(
        ("Reports", f"{wait}, and {answer}" + "; the radio dozes until then" * device["doze"])
    )
    if device["frame"]:
        room = f"frames of {device['frame']} bytes" + f", {device['boxes']} boxes" * bool(
            device["boxes"]
        )
        lines.append(("Buffers", room))
        lines.append(("C sensor", " ".join(["sensor/c/hushnet.c", *device["c_flags"]])))
    return lines


def way_on(summary: Summary, folder: Path) -> Iterator[tuple[str, str]]:
    """Each command after the sentence that introduces it."""
    device, scenario = summary["device"], quote(str(folder / OBSERVER_SCENARIO))
    if device["x0_time"] and not time.fromisoformat(device["x0_time"]).tzinfo:
        zone = " The daily cycle follows its clock, so run it in the log's time zone."
    else:
        zone = " The daily cycle follows the time of day." * bool(device["x0_time"])
    yield (
        f"This observer serves such devices, and tells each its settings when it joins.{zone}",
        f"hushnet observer {scenario} --out results/devices --web",
    )
    limits = [f" --{name} {device[name]}" for name in ("channels", "frame", "boxes")]
    yield (
        "This stands in for a device. It reads one sample a line from a pipe, "
        f"every {seconds(device['sample_time'])}.",
        f"hushnet-sensor --connect tcp://127.0.0.1:5555 --input - --format {device['format']}"
        + "".join(limits) * bool(device["frame"]),
    )


def model_table(summary: Summary) -> TextTable:
    """The samples of the fitted part that each model sent."""
    headings = ["Model", *(title for title, _ in titled(summary["columns"]))]
    first = summary["columns"][0]
    return headings, [
        [
            name,
            *(_sent(column, name, _model_used(summary, column)) for column in summary["columns"]),
        ]
        for name in (*first["sent_when_fitted"], *first["not_tried"])
    ]


def models(summary: Summary) -> list[str]:
    return [
        f"{title}: the recommendation uses {_model_used(summary, column) or 'no model'} "
        "for its boxes. Samples sent in the fitted part: "
        + ", ".join(f"{name} {sent:,}" for name, sent in column["sent_when_fitted"].items())
        + "."
        for title, column in titled(summary["columns"])
    ]


def use_of_model(summary: Summary) -> str:
    label = best_of(summary)["label"]
    used = [_model_used(summary, column) for column in summary["columns"]]
    if all(used):
        return f"The recommendation ({label}) places its boxes with {', '.join(used)}."
    best = ", ".join(column["model"] for column in summary["columns"])
    return (
        f"The recommendation ({label}) needs no model to decide what to send. Only the filter's "
        f"estimate rests on one: {best}."
    )


def footnotes(summary: Summary) -> list[str]:
    """The notes under the table of schemes."""
    return [*notes_of(summary), *_errors_by_column(summary), *_small_predictor(summary)]


def _group(entry: ContenderSummary) -> tuple[tuple[int, int], str]:
    """A group's place and title. Fewer flaws come first."""
    if "reference" not in entry:
        return (0, 0), ""
    if entry["reference"]:
        return (2, entry["wire"] != "compact"), f"For reference only: {entry['reference']}"
    if not entry["within_limits"]:
        return (1, 0), "Outside your limits"
    if entry["summary"] and (flaws := flaws_of(entry)):
        return (0, len(flaws)), f"Within your limits, but each {' and '.join(flaws)}"
    return (0, 0), "Within your limits"


def _daily_budgets(run: Summary) -> dict[str, str]:
    """The worst day's use of each, by its heading."""
    return {
        BUDGET_HEADINGS[each["name"]]: (
            scaled(each["used"], "s") if each["unit"] == "s" else f"{each['used']:,.0f}"
        )
        for each in run.get("budgets", ())
        if each["name"] in BUDGET_HEADINGS
    }


def _small_predictor(summary: Summary) -> list[str]:
    used = ", ".join(dict.fromkeys(column["small_model"] for column in summary["columns"]))
    return [
        f"{entry['label']}: it uses {used}, which takes fewer bytes to send to the sensor."
        for entry in summary["entries"]
        if entry["key"] == SMALL_PREDICTOR
    ]


def _errors_by_column(summary: Summary) -> list[str]:
    """Each column's own errors, since those in the table mix the columns."""
    if len(summary["columns"]) == 1:
        return []
    each = "; ".join(
        f"{title} {significant(column['max_error'])} at most, {significant(column['rmse'])} RMS"
        for title, column in titled(summary["columns"])
    )
    return [f"The table's errors are over all columns. Those of the recommendation: {each}."]


def _figures(run: Summary) -> list[str]:
    return [
        f"{run['events']:,}",
        f"{run['uplink']['messages'] + run['downlink']['messages']:,}",
        scaled(run["uplink_bytes"] + run["downlink_bytes"], "B"),
        *_daily_budgets(run).values(),
        scaled(run["energy_j"], "J"),
        life_text(run),
        significant(run.get("reconstruction_max_error")),
        significant(run.get("reconstruction_rmse")),
    ]


def _model_used(summary: Summary, column: ColumnSummary) -> str:
    """The model that places the recommended scheme's boxes, if one does."""
    best = best_of(summary)
    if best["overrides"]["trigger.rule"] in STRATEGIES:
        return ""
    return str(column["small_model" if best["key"] == SMALL_PREDICTOR else "model"])


def _sent(column: ColumnSummary, name: str, used: str) -> str:
    if name in column["not_tried"]:
        return str(column["not_tried"][name])
    mark = "chosen: " if name == used else ""
    return f"{mark}{column['sent_when_fitted'][name]:,}"
