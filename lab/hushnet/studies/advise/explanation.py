"""The advice in words and tables, the same in the terminal and in the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from hushnet.scenario.labels import MAX_NAME
from hushnet.scenario.schema import Scenario
from hushnet.studies.compare import findings
from hushnet.warning_rules import flaws_of, notes_of, of_contenders
from hushnet.wording import (
    ContenderSummary,
    Summary,
    all_samples,
    lifetime,
    losses,
    ran,
    scaled,
    significant,
    told_apart,
)
from hushnet_observer.strategies.registry import STRATEGIES

SMALL_PREDICTOR = "small-predictor"


ColumnSummary = Mapping[str, Any]  # one of a summary's `columns`
TextTable = tuple[list[str], list[list[str]]]  # headings and rows


def titled(columns: Sequence[ColumnSummary]) -> list[tuple[str, ColumnSummary]]:
    """Each column under its label, or its name if the labels differ only by a number added."""
    unnumbered = all(column["name"].startswith(column["label"]) for column in columns)
    names = [column["label" if unnumbered or len(columns) == 1 else "name"] for column in columns]
    return list(zip(told_apart(names, MAX_NAME), columns, strict=True))


def verdict(
    entries: Sequence[ContenderSummary], columns: Sequence[ColumnSummary], radio: str
) -> str:
    best = findings.cheapest(entries)
    run = best["summary"]
    within = " and ".join(f"{name} within ±{each['tolerance']:g}" for name, each in titled(columns))
    rivals = [
        _rival(entry)
        for entry in reversed(ran(entries))
        if entry["key"] in findings.REFERENCES and entry is not best
    ]
    flaws = " and ".join(flaws_of(best))
    ending = f" But it {flaws}, and no strategy is free of such a flaw here." if flaws else ""
    return (
        f"Recommended for {within} on {radio}: {best['label']}. The sensor sends "
        f"{run['events']:,} of {all_samples(run)} and its battery "
        f"lasts {lifetime(run['battery_days'])}, against {' and '.join(rivals)}.{ending}"
    )


def notes(entries: Sequence[ContenderSummary], scenario: Scenario) -> list[str]:
    run, sensor = findings.cheapest(entries)["summary"], scenario.sensor
    found = [
        *_tie(entries),
        *findings.notes(entries, findings.cheapest(entries)),
        *dict.fromkeys(of_contenders(entries)),
    ]
    if run["recoveries"]:
        found.append(
            f"The signal left its model by over {scenario.filter.recovery:g} standard deviations "
            f"at {run['recoveries']:,} of the steps, and the filter moved to meet it."
        )
    battery = f"The battery holds {sensor.battery_mah:,g} mAh at {sensor.battery_volts:g} V."
    if not (sensor.sleep_power or sensor.sample_energy):
        battery += " The rest of the board is taken to draw nothing."
    return [*found, battery]


def split(summary: Summary) -> str:
    return (
        f"Fitted on the first {summary['fitted_steps']:,} steps. "
        f"The strategies ran on the other {summary['steps']:,}."
    )


def strategy_table(summary: Summary) -> TextTable:
    """The row of a strategy that did not run has its label alone."""
    headings = ["", "Sent", "Messages", "Bytes", "Energy", "Battery", "Max error", "RMS error"]
    return headings, [
        [entry["label"], *(_figures(entry["summary"]) if entry["summary"] else ())]
        for entry in summary["entries"]
    ]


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
    label = next(e["label"] for e in summary["entries"] if e["key"] == summary["recommended"])
    used = [_model_used(summary, column) for column in summary["columns"]]
    if all(used):
        return f"The recommendation ({label}) places its boxes with {', '.join(used)}."
    best = ", ".join(column["model"] for column in summary["columns"])
    return (
        f"The recommendation ({label}) needs no model to decide what to send. Only the filter's "
        f"estimate rests on one: {best}."
    )


def footnotes(summary: Summary) -> list[str]:
    """The notes under the table of strategies."""
    return [*_small_predictor(summary), *_errors_by_column(summary), *notes_of(summary)]


def _rival(entry: ContenderSummary) -> str:
    life, lost = lifetime(entry["summary"]["battery_days"]), losses(entry["summary"])
    how = f"with {entry['label']}"
    if entry["key"] == "always":
        how = "if it tries to send everything" if lost else "if it sends everything"
    return f"{life} {how}" + f" (which {lost})" * bool(lost)


def _tie(entries: Sequence[ContenderSummary]) -> list[str]:
    """Explains a recommendation whose battery life is slightly shorter than another's."""
    best = findings.cheapest(entries)
    energy = best["summary"]["energy_j"]
    tied = [
        entry["label"]
        for entry in ran(entries)
        if entry["summary"]["energy_j"]
        < energy
        <= entry["summary"]["energy_j"] * (1 + findings.TIE)
    ]
    if not tied:
        return []
    return [
        f"The simpler strategy wins a tie, and these save under {findings.TIE:.1%} of its energy: "
        f"{'; '.join(tied)}."
    ]


def _small_predictor(summary: Summary) -> list[str]:
    used = ", ".join(column["small_model"] for column in summary["columns"])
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
        scaled(run["energy_j"], "J"),
        lifetime(run["battery_days"]),
        significant(run.get("reconstruction_max_error")),
        significant(run.get("reconstruction_rmse")),
    ]


def _model_used(summary: Summary, column: ColumnSummary) -> str:
    """The model that places the recommended strategy's boxes, if one does."""
    key = summary["recommended"]
    if key in STRATEGIES and STRATEGIES[key].open_loop:
        return ""
    return str(column["small_model" if key == SMALL_PREDICTOR else "model"])


def _sent(column: ColumnSummary, name: str, used: str) -> str:
    if name in column["not_tried"]:
        return str(column["not_tried"][name])
    mark = "chosen: " if name == used else ""
    return f"{mark}{column['sent_when_fitted'][name]:,}"
