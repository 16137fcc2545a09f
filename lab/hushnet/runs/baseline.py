"""A run's baseline: what its samples would have cost with every one sent."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hushnet.errors import InputError
from hushnet.runs.energy import costs
from hushnet.runs.execute import execute
from hushnet.runs.fused.parts import parts_of
from hushnet.runs.fused.totals import network_of
from hushnet.runs.in_memory import TOKEN
from hushnet.runs.pairing import covers, steps_paid_for
from hushnet.runs.table import stored_experiment, stored_readings
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import BASELINE
from hushnet.storage.summaries import FORMAT, read_baseline, read_summary, to_json
from hushnet.wording import Summary
from hushnet_protocol.limits import MAX_BUNDLE
from hushnet_protocol.messages import Ack, Cause, Gap, Goodbye, Hello, Line, Report, Welcome
from hushnet_protocol.simulation.channel import Reading
from hushnet_protocol.simulation.ledger import SLEEP, Ledger
from hushnet_sensor.reporting import Backlog

LONG_RUN = 25_000  # steps; past this, a perfect link's cost is estimated, which is within 1%


def estimated_baseline(experiment: Experiment, run: Summary) -> dict[str, Any]:
    """A baseline priced message by message on a perfect link, over the run's samples and time."""
    if experiment.layout and "sensors" in run:
        parts = parts_of(experiment).items()
        each = {name: estimated_baseline(part, run["sensors"][name]) for name, part in parts}
        return network_of(each)
    steps = steps_paid_for(run, experiment.sample_time)
    # A fused sensor that ended before the others lacks steps for which it paid nothing.
    ended_early = max(run["steps"] - run["samples_lost"] - steps, 0) if "channels" in run else 0
    missing = min(max(run["samples_missing"] - ended_early, 0), steps)
    always = experiment.sending_everything
    kinds = _compact_exchanges if always.ticks else _exchanges
    both = itertools.chain(
        _joining_and_leaving(always, run, steps), kinds(always, run, steps, missing)
    )
    times, exchanges = zip(*both, strict=True)
    ledger = Ledger.of(
        np.dot(times, [each.seconds for each in exchanges]).tolist(),
        [round(count) for count in np.dot(times, [each.counts() for each in exchanges])],
    )
    ledger.samples = steps
    duration = run.get("duration_s") or steps * experiment.sample_time
    ledger.seconds[SLEEP] += max(duration - ledger.duration, 0.0)
    return {
        "format": FORMAT,
        "estimated": True,
        "steps": steps,
        "events": steps - missing,
        "samples_missing": missing,
        "communication_rate": (steps - missing) / max(steps, 1),
        **costs(ledger, experiment),
    }


def baseline_of(folder: Path, experiment: Experiment, run: Summary) -> dict[str, Any]:
    """A run's stored baseline, or an estimate if that is absent, unreadable or outdated."""
    with suppress(InputError):
        if (stored := read_baseline(folder)) and covers(stored, run, experiment.sample_time):
            return stored
    return estimated_baseline(experiment, run)


def write_baseline(
    folder: Path, experiment: Experiment | None = None, watch: Watch | None = None
) -> dict[str, Any]:
    """Run `always` on a stored run's samples, or estimate it if they are unknown or very many."""
    run, experiment = read_summary(folder), experiment or stored_experiment(folder)
    unstored = steps_paid_for(run, experiment.sample_time) - run["steps"]
    known = "reconstruction_rmse" in run and unstored >= 0 and not run.get("samples_late")
    # A compact message's size depends on its values, so an estimate is too rough.
    if known and (run["steps"] <= LONG_RUN or run.get("retries") or experiment.ticks):
        always = experiment.sending_everything.vary({"clock": "virtual"})
        readings = _padded(stored_readings(folder), unstored)
        baseline = execute(
            always, keep_steps=False, readings=readings, sensor=run["sensor"], watch=watch
        ).summary
    else:
        baseline = estimated_baseline(experiment, run)
    if not (watch and watch.signal):
        write_atomically(folder / BASELINE, to_json(baseline).encode() + b"\n", locked=False)
    return baseline


def _padded(readings: Iterable[Reading], count: int) -> Iterator[Reading]:
    """The last sample stands in for `count` that were paid for but never confirmed.

    Those have no true state, so they add to the cost and not to the error.
    """
    last = None
    for reading in readings:
        last = reading.value or last
        yield reading
    yield from itertools.repeat(Reading(last), count)


def _joining_and_leaving(
    experiment: Experiment, run: Summary, steps: int
) -> Iterator[tuple[float, Ledger]]:
    link, rules = experiment.link, experiment.rules(experiment.virtual)
    hello = Hello(run["sensor"], TOKEN, 0, link.format.version, link.abilities)
    yield 1, link.exchange(Welcome(0, 0, 0, rules, hello.version), hello)
    if run["complete"]:
        yield 1, link.exchange(Goodbye(steps), Report(Cause.END, steps, 0, (), None))


def _compact_exchanges(
    experiment: Experiment, run: Summary, steps: int, missing: int
) -> Iterator[tuple[float, Ledger]]:
    """Each value is taken to lie near the one before, and missing samples to cost nothing."""
    link, rules = experiment.link, experiment.rules(experiment.virtual)
    zeros, backlog = (0.0,) * rules.geometry.channels, Backlog()
    for step in range(steps // 2, steps // 2 + min(rules.delay + 1, MAX_BUNDLE)):
        backlog.add(Report(Cause.FORCED, step, 1, (), zeros), Line(zeros))
    bundle = backlog.bundle(backlog.open[-1].end, bool(rules.listen_every), link.codec.fits)
    count = (steps - missing) / len(bundle.reports)
    if every := rules.listen_every:
        yield count / every, link.unanswered(bundle, listens=True)
        yield count - count / every, link.unanswered(bundle, listens=False)
    else:
        yield count, link.exchange(uplink=bundle if rules.bundles else bundle.reports[0])


def _exchanges(
    experiment: Experiment, run: Summary, steps: int, missing: int
) -> Iterator[tuple[float, Ledger]]:
    """Each kind of exchange that sending everything takes, and how many times.

    A step's number grows on the wire, so the steps from each power of two are priced apart.
    Missing samples are taken to come in stretches of equal length, spread evenly.
    """
    link, geometry = experiment.link, experiment.geometry
    stretches = run.get("missing_stretches") or 1
    max_silence = experiment.scenario.link.max_silence
    beats, rest = divmod(round(missing / stretches), max_silence)
    after_gap = min(stretches, steps - missing) if rest else 0
    sample = (0.1,) * geometry.channels
    kinds = (  # how many, the missing steps that each reports, its cause and its value
        (steps - missing - after_gap, 0, Cause.EVENT, sample),
        (after_gap, rest, Cause.EVENT, sample),
        (beats * stretches, max_silence, Cause.HEARTBEAT, None),
    )
    edges = [0, *(2**power for power in range((steps - 1).bit_length())), steps] if steps else []
    for first, end in itertools.pairwise(edges):
        for count, gap, cause, value in kinds:
            if count:
                gaps = (Gap(0, gap, False),) if gap else ()
                report = Report(cause, first, gap + bool(value), gaps, value)
                yield count * (end - first) / steps, link.exchange(Ack(first), report)
