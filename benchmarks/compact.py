"""What the compact wire, dozing, trends and delay save, at equal tolerance.

    python benchmarks/compact.py ungm
    python benchmarks/compact.py logs      reads ../shared/traces

The figures come from the sensor's ledger under the virtual clock, so they are not timings.
"""

import argparse
import logging
import statistics
from typing import Any

from advise_logs import LOGS, TRACES

import hushnet
from hushnet.runs.execute import execute
from hushnet.scenario.experiment import Experiment
from hushnet.studies.advise.choice import choose, held_out_model
from hushnet.studies.advise.question import make_question
from hushnet_protocol.simulation.ledger import SLEEP
from hushnet_sensor.logs import log_to_stderr

SEEDS, STEPS = range(1, 7), 10_000
COMPACT, DOZE = {"link.format": "compact"}, {"link.format": "compact", "link.doze": True}
BEST = {"horizon.rule": "energy-rate", "trigger.rule": "coverage"}
ON_DELTA = {"trigger.rule": "send-on-delta"}
ON_UNGM = {
    "precompute (paper), msgpack": {},
    "energy-rate + coverage, msgpack": BEST,
    "the same, compact": BEST | COMPACT,
    "the same, compact and dozing": BEST | DOZE,
}
REFERENCE = "send-on-delta"
ON_LOGS = {
    REFERENCE: ON_DELTA | DOZE,
    "the same, not dozing": ON_DELTA | COMPACT,
    "the same, msgpack": ON_DELTA,
    "the same, in steps of 0.01": ON_DELTA | DOZE | {"trigger.resolution": 0.01},
    "precompute, curves": {"trigger.rule": "innovation", "horizon.rule": "energy-rate"} | DOZE,
    "trend": {"trigger.rule": "trend"} | DOZE,
    "DBP": {"trigger.rule": "dbp"} | DOZE,
    "send-on-delta, an hour's delay": ON_DELTA | DOZE | {"link.max_delay": 3600},
    "send-on-delta, unacknowledged": ON_DELTA | COMPACT | {"link.acknowledge": False},
}


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ungm() -> None:
    show("Δ", "", "Radio on", "RMSE", "Rate", "Bytes up", "Bytes down")
    for delta in (2.5, 7.5):
        papers = None
        for label, overrides in ON_UNGM.items():
            settings = {"steps": STEPS, "trigger.delta": delta, **overrides}
            runs = [hushnet.run("ungm", settings | {"seed": seed}).summary for seed in SEEDS]
            keys = ("radio_on_s", "rmse", "events", "uplink_bytes", "downlink_bytes")
            radio_on, rmse, events, up, down = (statistics.fmean(r[k] for r in runs) for k in keys)
            papers = papers or radio_on
            figures = f"{radio_on / papers:.2f}", f"{rmse:.2f}", f"{events / STEPS:.3f}"
            show(delta, label, *figures, f"{up / events:.1f}", f"{down / events:.1f}")


def held_out(name: str, column: str, tolerance: float, more: list[str]) -> Experiment:
    """The last two thirds of a log, with the model that `hushnet advise` fits to the first."""
    period = float(more[0].removeprefix("--sample-time=")) if more else None
    options: dict[str, Any] = {"models": [], "overrides": {}, "read_options": {}}
    problem = make_question(
        TRACES / name, [column], [tolerance], radio="sx1276", sample_time=period, **options
    ).read()
    fitted = problem.log.values[problem.first : problem.split, 0]
    choice = choose(fitted, tolerance, problem.log.sample_time)
    return problem.experiment(held_out_model([choice], [choice.best])).vary(
        {"filter.kind": "kalman"}
    )


def above_sleep(experiment: Experiment, overrides: dict[str, Any]) -> tuple[float, int]:
    """Joules, and samples sent."""
    run = execute(experiment.vary(overrides), keep_steps=False).summary
    assert run["reconstruction_max_error"] <= experiment.geometry.delta[0] * (1 + 1e-9)
    asleep = run["duration_s"] * experiment.link.profile.power[SLEEP]
    return run["energy_j"] - asleep, run["events"]


def logs() -> None:
    experiments = [held_out(*each[1:]) for each in LOGS]
    print("Energy above sleep over the first row's, and samples sent")
    show("", *(f"{title} {column}" for title, _, column, *_ in LOGS))
    reference = [above_sleep(each, ON_LOGS[REFERENCE])[0] for each in experiments]
    for label, overrides in ON_LOGS.items():
        pairs = zip((above_sleep(each, overrides) for each in experiments), reference, strict=True)
        show(label, *(f"{joules / whole:.3f} ({sent})" for (joules, sent), whole in pairs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["ungm", "logs"])
    log_to_stderr(logging.WARNING)
    if parser.parse_args().study == "ungm":
        ungm()
    elif TRACES.is_dir():
        logs()
    else:
        print("Skipped: ../shared/traces is absent.")
