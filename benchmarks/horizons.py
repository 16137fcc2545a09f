"""The energy-rate horizon against the paper's, and against the best fixed or quantile horizon.

    python benchmarks/horizons.py

The figures come from the sensor's ledger under the virtual clock, so they are not timings.
"""

import argparse
import logging
import math
from collections.abc import Iterable
from typing import Any

from radios import RADIOS

from hushnet.cli.terminal import show_table
from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.studies.compare.contenders import usual_contenders
from hushnet.wording import scaled
from hushnet_sensor.logs import log_to_stderr

DELTAS = (2.5, 7.5)
GRIDS: dict[tuple[str, str], Iterable[float]] = {
    ("fixed", "steps"): (2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 128, 255),
    ("quantile", "alpha"): (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 0.9999),
}
PAST_THE_BEST = 1.1  # a grid's search stops once the energy is this many times its least


def run(experiment: Experiment, overrides: dict[str, Any]) -> dict[str, Any]:
    summary = execute(experiment.vary(overrides), keep_steps=False).summary
    sleep_power = experiment.link.profile.power[0]
    return summary | {"above_sleep": summary["energy_j"] - sleep_power * summary["duration_s"]}


def best_by_search(experiment: Experiment) -> tuple[str, dict[str, Any]]:
    runs = {}
    for (rule, key), values in GRIDS.items():
        least = math.inf
        for value in values:
            summary = run(experiment, {"horizon.rule": rule, f"horizon.{key}": value})
            runs[f"{rule} {value}"] = summary
            least = min(least, summary["above_sleep"])
            if summary["above_sleep"] > PAST_THE_BEST * least or summary["forced_events"] <= 1:
                break
    return min(runs.items(), key=lambda item: item[1]["energy_j"])


def against_the_paper() -> None:
    rows = []
    for delta in DELTAS:
        experiment = Experiment.load("ungm", {"trigger.delta": delta})
        keys = ("precompute", "energy-rate", "coverage")
        runs = {key: run(experiment, dict(usual_contenders()[key].overrides)) for key in keys}
        for key, summary in runs.items():
            rows.append(
                [
                    usual_contenders()[key].label,
                    f"{delta}",
                    f"{summary['communication_rate']:.3f}",
                    f"{summary['bounds_sent'] / summary['events']:.1f}",
                    scaled(summary["radio_on_s"], "s"),
                    f"{summary['radio_on_s'] / runs['precompute']['radio_on_s']:.3f}",
                    f"{summary['rmse']:.2f}",
                ]
            )
    show_table(["", "Δ", "Rate", "Boxes a batch", "Radio on", "Of the paper's", "RMSE"], rows)


def against_search(steps: int) -> None:
    rows = []
    for name, radio in RADIOS.items():
        for delta in DELTAS:
            experiment = Experiment.load("ungm", {**radio, "steps": steps, "trigger.delta": delta})
            found, best = best_by_search(experiment)
            ours, paper = run(experiment, {"horizon.rule": "energy-rate"}), run(experiment, {})
            pairs = ((ours, "energy_j"), (ours, "above_sleep"), (paper, "energy_j"))
            ratios = [f"{summary[key] / best[key]:.3f}" for summary, key in pairs]
            rows.append([name, f"{delta}", found, scaled(best["energy_j"], "J"), *ratios])
    headings = ["", "Δ", "Best found", "Its energy", "energy-rate", "above sleep", "first-maximum"]
    show_table(headings, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=4000, help="of each run of the search")
    arguments = parser.parse_args()
    log_to_stderr(logging.WARNING)
    against_the_paper()
    against_search(arguments.steps)
