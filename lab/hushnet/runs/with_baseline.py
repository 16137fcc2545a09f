"""A stored run beside its baseline, as `hushnet run` makes it.

These functions catch Ctrl-C and SIGTERM, so they are for a program's main thread.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hushnet.errors import InputError, RunError
from hushnet.runs.audience import Audience
from hushnet.runs.baseline import write_baseline
from hushnet.runs.execute import execute
from hushnet.runs.preparation import dated_folder, prepare_experiment
from hushnet.runs.result import load_result
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.scenario.files import Overrides
from hushnet.storage.atomic import writing
from hushnet.storage.names import BASELINE, EARLIER
from hushnet.storage.steps import steps_checksum
from hushnet.wording import Summary

SENDING_EVERYTHING = "Sending everything"


class StoredRun(NamedTuple):
    folder: Path
    summary: Summary
    baseline: Summary | None  # None if a signal stopped the work
    signal: int  # that signal's number, or 0


def run_scenario(
    scenario: str, overrides: Overrides, out: Path | None, transport: str, audience: Audience
) -> StoredRun:
    experiment = prepare_experiment(scenario, overrides, audience)
    folder = out or dated_folder(scenario)
    return run_with_baseline(experiment, folder, transport, audience, Watch())


def run_with_baseline(
    experiment: Experiment,
    folder: Path,
    transport: str,
    audience: Audience,
    watch: Watch,
    pace: float = 0.0,
) -> StoredRun:
    baseline = None
    with watch.stopping_on_signals():
        with audience.progress("Steps", experiment.steps) as watch.progress:
            summary = execute(
                experiment, folder=folder, transport=transport, watch=watch, pace=pace
            ).summary
        if not watch.signal:
            with audience.progress(SENDING_EVERYTHING, experiment.steps) as watch.progress:
                baseline = write_baseline(folder, experiment, watch)
    return StoredRun(folder, summary, None if watch.signal else baseline, watch.signal)


def add_baseline(folder: Path, audience: Audience) -> int:
    """Give a stored run its baseline. Returns the signal that stopped the work, or 0."""
    watch = Watch()
    with watch.stopping_on_signals():
        steps = load_result(folder).summary["steps"]
        checksum = steps_checksum(folder, steps)
        with audience.progress(SENDING_EVERYTHING, steps) as watch.progress:
            write_baseline(folder, watch=watch)
    # A lock would keep a sensor from starting its next run, so the folder is checked instead.
    with suppress(InputError):
        if watch.signal or steps_checksum(folder, steps) == checksum:
            return watch.signal
    with writing(folder / BASELINE):
        (folder / BASELINE).unlink(missing_ok=True)
    raise RunError(
        f"another result took {folder} meanwhile; give the run's new place under {folder / EARLIER}"
    )
