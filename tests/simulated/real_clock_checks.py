"""What must hold of a run under the real clock, given when each sensor took each sample."""

import math

from hushnet.storage.summaries import read_summary
from hushnet_observer.serving.sensor_clock import FEWEST
from simulated.rows import check_sent, column, judged_box, usable


def check_results(world):
    world.check_durable_rows()
    summary = read_summary(world.folder)
    header, *lines = world.stored.splitlines()
    rows = [dict(zip(header.split(","), line.split(","), strict=True)) for line in lines]
    assert [int(row["k"]) for row in rows] == list(range(summary["steps"]))
    assert summary["complete"] and len(rows) >= world.experiment.steps
    assert not (world.folder / "earlier").exists(), "the run was begun anew"
    for name in world.parts:
        own = summary["sensors"][name] if world.experiment.layout else summary
        assert "contradictions" not in own, "a sound sensor is said to contradict its boxes"
        lives = [life for life in world.lives if life.name == name and life.sampled_at]
        blank = set(blank_steps(world, name, rows))
        check_counts(world, name, own, blank, lives)
        for life in lives:
            check_pace(world, life)


def blank_steps(world, name, rows):
    """Yields those with neither a value nor a box, and checks the others against their samples."""
    part, count = world.parts[name], world.experiment.model.channels
    channels = part.channels if world.experiment.layout else range(count)
    for step, row in enumerate(rows):
        value, lows = (tuple(column(row, s, count)[i] for i in channels) for s in ("y", "low"))
        if any(row.get(f"sent_{i}", row["sent"]) == "1" for i in channels):
            check_sent(value, sample_of(world, name, step), part.ticks)
        elif not all(map(math.isnan, lows)):
            sample = sample_of(world, name, step)
            assert sample, f"step {step} was missing, and is taken as silence"
            boxes = world.judged.get(repr(sample), ())
            assert judged_box(lows, sample, boxes, part.geometry), f"step {step} had another box"
        else:
            yield step


def sample_of(world, name, step):
    readings = world.readings[name][step : step + 1]
    return usable(readings[0].value, world.link.format == "compact") if readings else None


def check_counts(world, name, summary, blank, lives):
    missing, lost, late = (summary.get(f"samples_{k}", 0) for k in ("missing", "lost", "late"))
    skips = world.parts[name].strategy.skips
    unexplained = len(blank) - missing - lost - late
    assert unexplained == 0 or (unexplained > 0 and skips), "a sample is not counted"
    present = {step for step in blank if sample_of(world, name, step)}
    assert missing <= len(blank - present), "a sample is wrongly counted as missing"
    if not world.link.acknowledge or skips:
        return
    # A sensor that dies takes along what a crashed observer had acknowledged and not stored.
    sure = [life for life in lives if life.sensor.done or not world.observer_crashes]
    gone = present & {step for life in sure for step in life.acknowledged}
    assert len(gone) <= late, f"the acknowledged steps {sorted(gone)} are lost"
    if world.experiment.scenario.sensor.buffer > len(world.readings[name]) and not world.crashes:
        gone = present & {step for life in lives for step in life.sampled_at}
        assert len(gone) <= late, "samples were lost without cause"


def check_pace(world, life):
    """It starts at the step that is due by its earlier lives, or by the other sensors'."""
    began = min(life.sampled_at.values())
    earlier = [each for each in world.lives if min(each.sampled_at.values(), default=began) < began]
    guides = []
    for name in world.parts:  # each sensor's lives, back to the last that the observer heard from
        own = [each for each in earlier if each.name == name]
        heard = [i for i, each in enumerate(own) if each.confirmed]
        guides += own[heard[-1] if heard else 0 :]
    if not any(each.confirmed and each.confirmed[0][1] < life.welcomed_at for each in guides):
        return
    others = [each for each in guides if each.name != life.name and each.stopped_at > began]
    # After a long silence of the others, a file is taken up where it stopped.
    if life.live or (others and not (world.observer_crashes or world.link.outage_every)):
        earliest = min(epoch_of(world, each) - wait_of(each) for each in guides)
        latest = max(epoch_of(world, each) + lateness_of(world, each) for each in guides)
        epoch, period = epoch_of(world, life), world.period
        assert epoch >= earliest - period, f"{life.name} starts ahead of the clock"
        assert epoch <= latest + period + wait_of(life), f"{life.name} starts behind the clock"


def epoch_of(world, life):
    step, time = min(life.sampled_at.items())
    return time - step * world.period


def wait_of(life):
    """No observer can tell how long a welcome is under way."""
    return min(life.sampled_at.values()) - life.welcomed_at


def lateness_of(world, life):
    """Nor can it tell a delay that several reports in a row share."""
    epoch = epoch_of(world, life)
    delays = [time - epoch - (end - 1) * world.period for end, time in life.confirmed]
    shared = (min(delays[max(i - FEWEST, 0) : i]) for i in range(1, len(delays) + 1))
    return max(shared, default=0.0)
