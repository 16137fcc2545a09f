"""The Kalman filter beside particle filters on two-channel: error, intervals and time for a box.

python benchmarks/kalman.py
"""

import time

import numpy as np

import hushnet
from hushnet.scenario.experiment import SENSOR, Experiment

SEEDS, BOXES, ROUNDS = range(1, 5), 3000, 5
FILTERS = {
    "Kalman": {"filter.kind": "kalman"},
    "400 particles": {},
    "2,000 particles": {"filter.particles": 2000},
}


def box_time(overrides: dict[str, object]) -> float:
    track = Experiment.load("two-channel", overrides).track(SENSOR)
    belief, start = track.belief, time.process_time()
    for _ in range(BOXES):
        belief = track.estimator.plan_box(belief, track.trigger).if_silent
    return (time.process_time() - start) / BOXES


def main() -> None:
    rounds = [{name: box_time(keys) for name, keys in FILTERS.items()} for _ in range(ROUNDS)]
    print(
        "| Filter | Rate | RMSE | In its 95% interval | NEES | One box, µs |\n" + "|---" * 6 + "|"
    )
    for name, keys in FILTERS.items():
        runs = [hushnet.run("two-channel", keys | {"seed": seed}).summary for seed in SEEDS]
        rate, rmse, covered, nees = (
            np.mean([run[key] for run in runs])
            for key in ("communication_rate", "rmse", "interval_coverage", "nees")
        )
        box = 1e6 * min(each[name] for each in rounds)
        print(f"| {name} | {rate:.3f} | {rmse:.3f} | {covered:.1%} | {nees:.2f} | {box:.1f} |")


if __name__ == "__main__":
    main()
