"""Which steps a run's costs cover. A baseline is compared with it only over the same ones."""

from hushnet.wording import Summary


def steps_paid_for(run: Summary, sample_time: float) -> int:
    """The steps at which the sensor was at work, which need not be the confirmed ones.

    It has paid for samples that await a report, or that it took again after a restart.
    It has paid for none while it was down.
    """
    if "sensors" in run:
        return max(steps_paid_for(each, sample_time) for each in run["sensors"].values())
    if "samples_taken" in run:
        return int(run["samples_taken"])
    if run["energy_j"] is None:  # a real device, of which only the reports are known
        return int(run["steps"] - run["samples_lost"])
    # The first release stored no count, but the ledger of an unfinished run tells it by its time.
    return int(max(run["steps"], 0 if run["complete"] else run["duration_s"] // sample_time))


def covers(baseline: Summary, run: Summary, sample_time: float) -> bool:
    """False for a baseline that was made before the run was resumed."""
    return bool(baseline["steps"] == steps_paid_for(run, sample_time))
