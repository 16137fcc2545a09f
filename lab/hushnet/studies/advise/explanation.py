"""The advice in words and tables, the same in the terminal and in the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from hushnet.scenario.schema import Scenario
from hushnet.studies.compare import findings
from hushnet.warning_rules import flaws_of, notes_of, of_contenders
from hushnet.wording import ContenderSummary, Summary, lifetime, ran, scaled, significant

SMALL_PREDICTOR = "small-predictor"


ColumnSummary = Mapping[str, Any]  # one of a summary's `columns`
TextTable = tuple[list[str], list[list[str]]]  # headings and rows


def verdict(
    entries: Sequence[ContenderSummary], columns: Sequence[ColumnSummary], radio: str
) -> str:
    best = findings.cheapest(entries)
    run = best["summary"]
    within = " and ".join(f"{each['label']} within ±{each['tolerance']:g}" for each in columns)
    rivals = [
        f"{lifetime(entry['summary']['battery_days'])} "
        + ("if it sends everything" if entry["key"] == "always" else f"with {entry['label']}")
        for entry in reversed(ran(entries))
        if entry["key"] in findings.REFERENCES and entry is not best
    ]
    flaws = " and ".join(flaws_of(best))
    ending = f" But it {flaws}, and no strategy is free of such a flaw here." if flaws else ""
    return (
        f"Recommended for {within} on {radio}: {best['label']}. The sensor sends "
        f"{run['events']:,} of {run['steps'] - run['samples_missing']:,} samples and its battery "
        f"lasts {lifetime(run['battery_days'])}, against {' and '.join(rivals)}.{ending}"
    )


def notes(entries: Sequence[ContenderSummary], scenario: Scenario) -> list[str]:
    run, sensor = findings.cheapest(entries)["summary"], scenario.sensor
    found = [
        *_tie(entries),
        *findings.notes(entries, "tolerance"),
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
    headings = ["Model", *(column["label"] for column in summary["columns"])]
    first = summary["columns"][0]
    return headings, [
        [name, *(_sent(column, name) for column in summary["columns"])]
        for name in (*first["sent_when_fitted"], *first["not_tried"])
    ]


def models(summary: Summary) -> list[str]:
    return [
        f"{column['label']}: chose {column['model']}. Samples sent in the fitted part: "
        + ", ".join(f"{name} {sent:,}" for name, sent in column["sent_when_fitted"].items())
        + "."
        for column in summary["columns"]
    ]


def footnotes(summary: Summary) -> list[str]:
    """The notes under the table of strategies."""
    return [*_small_predictor(summary), *_errors_by_column(summary), *notes_of(summary)]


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
        f"{column['label']} {significant(column['max_error'])} at most, "
        f"{significant(column['rmse'])} RMS"
        for column in summary["columns"]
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


def _sent(column: ColumnSummary, name: str) -> str:
    if name in column["not_tried"]:
        return str(column["not_tried"][name])
    mark = "chosen: " if name == column["model"] else ""
    return f"{mark}{column['sent_when_fitted'][name]:,}"
