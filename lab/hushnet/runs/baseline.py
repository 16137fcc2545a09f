"""What sending every sample would have cost, for a run to be set beside."""

from pathlib import Path
from typing import Any

from hushnet.runs.energy import costs
from hushnet.runs.execute import execute
from hushnet.runs.table import stored_experiment, stored_readings
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.storage import BASELINE, FORMAT, read_summary, to_json, write_atomically
from hushnet.wording import Summary
from hushnet_protocol.ledger import SLEEP, Ledger


def estimated_baseline(experiment: Experiment, run: Summary) -> dict[str, Any]:
    """One typical exchange on a perfect link for each of the run's samples, whatever they were."""
    steps, sent = run["steps"], run["steps"] - run["samples_missing"]
    one = experiment.link.exchange()
    ledger = Ledger.of([t * sent for t in one.seconds], [n * sent for n in one.counts()])
    ledger.samples = steps
    ledger.seconds[SLEEP] += max(steps * experiment.sample_time - ledger.duration, 0.0)
    counts = {"steps": steps, "events": sent, "communication_rate": sent / max(steps, 1)}
    return {"format": FORMAT, "estimated": True, **counts, **costs(ledger, experiment)}


def store_baseline(folder: Path, baseline: Summary) -> None:
    write_atomically(folder / BASELINE, to_json(baseline).encode() + b"\n")


def write_baseline(folder: Path, watch: Watch | None = None) -> dict[str, Any]:
    """Run `always` on a stored run's samples or, where some are unknown, estimate its cost."""
    run, experiment = read_summary(folder), stored_experiment(folder)
    if "reconstruction_rmse" in run:
        always = experiment.vary({"trigger.rule": "always", "clock": "virtual"})
        readings = stored_readings(folder)
        baseline = execute(
            always, keep_steps=False, readings=readings, sensor=run["sensor"], watch=watch
        ).summary
    else:
        baseline = estimated_baseline(experiment, run)
    if not (watch and watch.signal):
        store_baseline(folder, baseline)
    return baseline
