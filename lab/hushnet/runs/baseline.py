"""A run's baseline: what its samples would have cost with every one sent."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.runs.energy import costs
from hushnet.runs.execute import execute
from hushnet.runs.table import stored_experiment, stored_readings
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import BASELINE
from hushnet.storage.summaries import FORMAT, read_baseline, read_summary, to_json
from hushnet.wording import Summary
from hushnet_protocol.simulation.ledger import SLEEP, Ledger

LONG_RUN = 25_000  # steps; past this, a perfect link's cost is estimated, which is within 1%


def estimated_baseline(experiment: Experiment, run: Summary) -> dict[str, Any]:
    """A baseline of typical exchanges on a perfect link: one a sample, a hello and an end."""
    steps, sent = run["steps"], run["steps"] - run["samples_missing"]
    first, usual = experiment.link.exchange(connected=False), experiment.link.exchange()
    ledger = Ledger.of(
        [a + b * (sent + 1) for a, b in zip(first.seconds, usual.seconds, strict=True)],
        [a + b * (sent + 1) for a, b in zip(first.counts(), usual.counts(), strict=True)],
    )
    ledger.samples = steps
    ledger.seconds[SLEEP] += max(steps * experiment.sample_time - ledger.duration, 0.0)
    counts = {"steps": steps, "events": sent, "communication_rate": sent / max(steps, 1)}
    return {"format": FORMAT, "estimated": True, **counts, **costs(ledger, experiment)}


def baseline_of(folder: Path, experiment: Experiment, run: Summary) -> dict[str, Any]:
    """A run's stored baseline, or an estimate if there is none that can be read."""
    with suppress(InputError):
        if stored := read_baseline(folder):
            return stored
    return estimated_baseline(experiment, run)


def write_baseline(
    folder: Path, experiment: Experiment | None = None, watch: Watch | None = None
) -> dict[str, Any]:
    """Run `always` on a stored run's samples, or estimate it if they are unknown or very many."""
    run, experiment = read_summary(folder), experiment or stored_experiment(folder)
    if "reconstruction_rmse" in run and (run["steps"] <= LONG_RUN or run.get("retries")):
        always = experiment.vary({"trigger.rule": "always", "clock": "virtual"})
        readings = stored_readings(folder)
        baseline = execute(
            always, keep_steps=False, readings=readings, sensor=run["sensor"], watch=watch
        ).summary
    else:
        baseline = estimated_baseline(experiment, run)
    if not (watch and watch.signal):
        write_atomically(folder / BASELINE, to_json(baseline).encode() + b"\n")
    return baseline
