"""The figures of docs/fusion.md.

python benchmarks/fusion.py pair        the ungm pair against its first sensor, and send-on-delta
python benchmarks/fusion.py assuming    boxes placed as if the other sensors will stay silent
python benchmarks/fusion.py motes       two real motes; reads ../shared/traces
python benchmarks/fusion.py scaling     time for a step against the number of sensors
"""

import argparse
import math
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import hushnet
from hushnet_observer.evidence import Evidence
from hushnet_observer.fusion.view import SensorView

LOG = Path(__file__).resolve().parents[2] / "shared" / "traces" / "telosb_four_motes.csv"
SEEDS = (1, 2, 3)
PAIR = {
    "steps": 1500,
    "filter.kind": "bootstrap",
    "filter.particles": 600,
    "horizon.rule": "fixed",
    "horizon.steps": 12,
}
TOLERANCES = {"temperature": 0.1, "humidity": 0.5}
NEARBY = np.linspace(0.9, 1.1, 11)  # of a tolerance
STARTS = ((-1, -4, -1, 2, 0.5, 0.5), (-2, -0.5, -4, -1, -0.5, 0.5))  # a slow trend, and a quick one


def table(headings: list[str], rows: list[list[str]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")


def over_seeds(scenario: str, overrides: dict[str, Any]) -> list[str]:
    """The mean rate of each sensor, and the mean RMSE."""
    runs = [hushnet.run(scenario, overrides | {"seed": seed}).summary for seed in SEEDS]
    rates = [
        [s["communication_rate"] for s in run.get("sensors", {"": run}).values()] for run in runs
    ]
    rmse = np.mean([run["rmse"] for run in runs])
    return [", ".join(f"{rate:.3f}" for rate in np.mean(rates, axis=0)), f"{rmse:.2f}"]


def pair() -> None:
    rows = [
        ["The first sensor alone", *over_seeds("ungm", PAIR)],
        ["Both, fused", *over_seeds("ungm-pair", PAIR)],
        ["Both, fused, 15% loss", *over_seeds("ungm-pair", PAIR | {"link.loss": 0.15})],
        ["Both, send-on-delta", *over_seeds("ungm-pair", PAIR | {"trigger.rule": "send-on-delta"})],
    ]
    table(["", "Rates", "RMSE"], rows)


def assuming() -> None:
    place = SensorView.plan_box

    def as_if_silent(view: SensorView, belief: Any, trigger: Any) -> Any:
        box, shared = place(view, belief, trigger), view._shared
        said = list(shared.expected(belief.step + 1))
        said[view._index] = Evidence.silent(view.geometry.centre(box.cells))
        return box._replace(if_silent=shared.after(belief, tuple(said)).estimate.belief)

    rows, tracker = [], {"steps": 1000, "filter.kind": "kalman", "horizon.rule": "first-maximum"}
    for scenario, overrides in (("ungm-pair", PAIR), ("tracker", tracker | {"horizon.limit": 40})):
        rows.append([scenario, "no", *over_seeds(scenario, overrides)])
        with mock.patch.object(SensorView, "plan_box", as_if_silent):
            rows.append([scenario, "yes", *over_seeds(scenario, overrides)])
    table(["Scenario", "Assumed", "Rates", "RMSE"], rows)


def motes() -> None:
    """Each mote has a damped trend. Fused, their noises are correlated as in the first third."""
    log, rows = pd.read_csv(LOG), []
    for column, delta in TOLERANCES.items():
        both = log.pivot(index="reading", columns="mote_id", values=column)[[1, 2]].dropna()
        fitted = len(both) // 3
        together, apart = _fit(both.to_numpy()[:fitted])
        common = {
            "sample_time": 5.0,
            "filter": {"kind": "kalman"},
            "horizon": {"rule": "energy-rate"},
            "radio": {"profile": "sx1276"},
        }
        source = {"file": str(LOG), "column": column, "skip": fitted}
        where = {"one": {"mote_id": 1}, "two": {"mote_id": 2}}
        fusion = {"sensors": {"one": [0], "two": [1]}, "where": where}
        fused = common | {"model": together, "source": source, "fusion": fusion}
        alone = [
            common | {"model": model, "source": source | {"where": each}}
            for model, each in zip(apart, where.values(), strict=True)
        ]
        costs = {
            "independent": _costs(alone, delta, "innovation"),
            "fused": _costs([fused], delta, "innovation"),
            "send-on-delta": _costs(alone, delta, "send-on-delta"),
        }
        for label, (events, joules) in costs.items():
            ratios = joules / costs["independent"][1]
            share = f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
            means = f"{events.mean():.0f}", f"{joules.mean():.2f}"
            rows.append([f"{column}, Δ = {delta}", label, *means, share])
    table(["Signal", "Sensors", "Samples sent", "Energy, J", "Of the independent ones'"], rows)


def _costs(scenarios: list[dict[str, Any]], delta: float, rule: str) -> np.ndarray:
    """Total events and joules near `delta`. One event shifts all later ones, so one Δ is luck."""
    totals = []
    for each in delta * NEARBY:
        overrides = {"trigger.delta": each, "trigger.rule": rule}
        runs = [hushnet.run(scenario, overrides).summary for scenario in scenarios]
        totals.append([sum(run[key] for run in runs) for key in ("events", "energy_j")])
    return np.transpose(totals)


def _fit(samples: np.ndarray) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The pair's model, and each mote's own, by the likelihood of a plain Kalman filter.

    A run turns on a parameter's fifth digit. So the search uses no BLAS, whose rounding depends on
    the processor, goes on until it has converged, and has its result rounded.
    """
    from scipy.optimize import minimize

    scale = np.diff(samples, axis=0).var(axis=0).mean()

    def parameters(theta: Any) -> tuple[list[float], float, list[float]]:
        """Three variances, the damping, and the correlations of the level's and slope's noise."""
        variances = [float(scale) * math.exp(each) for each in theta[:3]]
        return variances, 1 / (1 + math.exp(-theta[3])), [*map(math.tanh, theta[4:])] or [0, 0]

    def loss(theta: np.ndarray, series: list[list[float]]) -> float:
        """The pair's sum and difference are independent, so each has a filter of its own."""
        (level, slope, noise), damping, shared = parameters(theta)
        total = 0.0
        for sign, ys in zip((1, -1), series, strict=False):
            q, s = level * (1 + sign * shared[0]), slope * (1 + sign * shared[1])
            x, v, xx, xv, vv = ys[0], 0.0, q + float(scale), 0.0, s + float(scale)
            for y in ys[1:]:
                x, v = x + v, damping * v
                xx, xv, vv = xx + 2 * xv + vv + q, damping * (xv + vv), damping**2 * vv + s
                miss, S = y - x, xx + noise
                x, v = x + xx / S * miss, v + xv / S * miss
                xx, xv, vv = xx * noise / S, xv * noise / S, vv - xv * xv / S
                total += math.log(S) + miss * miss / S
        return total

    def best(*series: np.ndarray) -> dict[str, Any]:
        count, lists = len(series), [each.tolist() for each in series]
        bounds = [(-12, 3)] * 3 + [(-5, 6)] + [(-3, 3)] * (2 * count - 2)
        options = {"xatol": 1e-5, "fatol": 1e-7, "maxfev": 10_000}
        fits = [
            minimize(
                loss, at[: len(bounds)], (lists,), "Nelder-Mead", bounds=bounds, options=options
            )
            for at in STARTS
        ]
        theta = min(fits, key=lambda each: each.fun).x.round(2)
        (level, slope, noise), damping, shared = parameters(theta)
        alike = [np.where(np.eye(count), 1.0, each) for each in shared]
        Q = np.kron(np.diag([level, 0]), alike[0]) + np.kron(np.diag([0, slope]), alike[1])
        return {
            "name": "linear",
            "start": "first-sample",
            "A": np.kron([[1, 1], [0, damping]], np.eye(count)),
            "C": np.kron([[1, 0]], np.eye(count)),
            "Q": Q,
            "R": noise * np.eye(count),
            "P0": Q + scale * np.eye(len(Q)),
        }

    one, two = samples.T
    return best((one + two) / math.sqrt(2), (one - two) / math.sqrt(2)), [best(one), best(two)]


def scaling(steps: int = 300) -> None:
    rows = []
    for count in (2, 8, 32):
        # Two stations lie on a right angle, since opposite ones could not tell left from right.
        angles = np.arange(count) * math.tau / max(count, 4)
        overrides = {
            "steps": steps,
            "model.stations": 60 * np.column_stack([np.sin(angles), np.cos(angles)]),
            "labels.channel_names": [f"Range {i}" for i in range(count)],
            "fusion.sensors": {f"s{i}": [i] for i in range(count)},
            "filter.particles": 400,
        }
        rows.append([str(count)])
        for kind in ("kalman", "bootstrap", "auxiliary"):
            hushnet.run("tracker", overrides | {"filter.kind": kind, "steps": 2})
            start = time.process_time()
            run = hushnet.run("tracker", overrides | {"filter.kind": kind}).summary
            rows[-1].append(
                f"{1000 * (time.process_time() - start) / steps:.2f} ({run['rmse']:.2f})"
            )
    table(["Sensors", "Kalman, ms (RMSE)", "Bootstrap", "Auxiliary"], rows)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (pair, assuming, motes, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
