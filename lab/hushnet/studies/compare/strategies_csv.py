"""A row of figures for each strategy that was compared, as in compare.csv."""

import csv
import io
from collections.abc import Sequence

from hushnet.wording import ContenderSummary

MEASURES = (
    *("communication_rate", "events", "forced_events", "uplink_bytes", "downlink_bytes"),
    *("radio_on_s", "energy_j", "battery_days", "duty_cycle", "samples_lost"),
    *("rmse", "cross_entropy", "reconstruction_rmse"),
)


def strategies_csv(
    entries: Sequence[ContenderSummary], channels: int, measures: Sequence[str] = MEASURES
) -> bytes:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["strategy", *(f"delta_{i}" for i in range(channels)), *measures, "reason"])
    for entry in entries:
        delta, figures = entry["delta"], entry["summary"] or {}
        widths = delta if isinstance(delta, list) else [delta] * channels
        rows.writerow([entry["key"], *widths, *map(figures.get, measures), entry["reason"]])
    return text.getvalue().encode()
