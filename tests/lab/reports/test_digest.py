import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import hushnet
from hushnet.errors import InputError
from hushnet.reports import digest
from hushnet.reports.charts import carried
from hushnet.reports.digest import Digest
from hushnet.storage import steps as steps_csv


def quiet_run(folder, steps, rows=None, channels=1):
    """Silent steps at 0 in a box of ±1, except `rows`, which are the cells from `sent` on."""
    names = [f"{name}_{i}" for i in range(channels) for name in ("y", "low", "high")]
    silent = "0,0" + ",0,-1,1" * channels
    lines = (f"{k},{(rows or {}).get(k, silent)},0,1,,\n" for k in range(steps))
    header = f"k,sent,forced,{','.join(names)},mean_0,std_0,true_0,ess\n"
    (folder / "steps.csv").write_text(header + "".join(lines))


@pytest.mark.parametrize("cells", [1, steps_csv.CELLS_PER_CHUNK])
@pytest.mark.slow
def test_bins_match_pandas_however_the_file_is_cut(drawn, monkeypatch, cells):
    monkeypatch.setattr(steps_csv, "CELLS_PER_CHUNK", cells)
    monkeypatch.setattr(digest, "MAX_BINS", 13)
    table = pd.read_csv(drawn / "steps.csv", dtype=object).astype(float)
    found = Digest(drawn, len(table), table.sent.mean())
    (channel,), bins = found.by_channel, table.groupby(table.k // 47)
    np.testing.assert_array_equal(channel.samples.low, bins.y_0.min())
    np.testing.assert_array_equal(channel.samples.high, bins.y_0.max())
    np.testing.assert_array_equal(channel.boxes.low, bins.low_0.min())
    np.testing.assert_array_equal(channel.boxes.high, bins.high_0.max())
    np.testing.assert_array_equal(found.counts["forced"], bins.forced.sum())
    np.testing.assert_array_equal(found.counts["event"], bins.sent.sum() - bins.forced.sum())
    events = table[table.sent > table.forced]
    each = events.groupby(events.k // 47)
    kept = sorted({*each.k.first(), *each.k.last(), *each.y_0.idxmin(), *each.y_0.idxmax()})
    np.testing.assert_array_equal(channel.events.steps, kept)
    np.testing.assert_array_equal(channel.events.values, table.y_0[kept])
    np.testing.assert_array_equal(pd.DataFrame(found.close_up), table.loc[found.close_up["k"]])


def test_a_lone_event_among_forced_ones_is_in_both_views(tmp_path):
    rows = dict.fromkeys(range(0, 50_000, 10), "1,1,0,,") | {43_217: "1,0,1.5,-1,1"}
    quiet_run(tmp_path, 50_000, rows)
    found = Digest(tmp_path, 50_000, 0.1)
    assert found.by_channel[0].events.steps.tolist() == [43_217]
    assert len(found.by_channel[0].forced.steps) <= 4 * digest.MAX_BINS
    assert 43_217 in found.close_up["k"]


def test_memory_does_not_grow_with_the_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(steps_csv, "CELLS_PER_CHUNK", 10_000)
    quiet_run(tmp_path, 40_000, {k: f"1,0,{math.sin(k)},," for k in range(40_000)})

    def peak(steps):
        tracemalloc.start()
        try:
            Digest(tmp_path, steps, 1.0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)  # NumPy imports some of itself on first use
    assert peak(40_000) < 1.1 * peak(4000)


def test_samples_are_weighted_and_an_angles_box_follows_its_sample(tmp_path):
    quiet_run(tmp_path, 2, {0: "0,0,1,4,6,2,-7,-5", 1: "0,0,,4,6,,-7,-5"}, channels=2)
    steps = Digest(tmp_path, 2, 0.0, [[1, 2], [0, 2]], [0, 10]).close_up
    assert [steps[name][0] for name in ("y_0", "low_0", "y_1", "low_1", "high_1")] == [
        5,
        4,
        4,
        3,
        5,
    ]
    assert steps["low_1"][1] == -7  # with no sample to follow


def test_missing_and_lost_samples_are_gaps_but_unsent_ones_are_not(tmp_path):
    quiet_run(tmp_path, 4, {1: "0,0,,,", 2: "0,0,0.5,,", 3: "0,0,,-1,1"})
    assert Digest(tmp_path, 4, 0.0).by_channel[0].gaps.tolist() == [0, 1, 1, 0]


def test_rows_beyond_the_summary_are_not_read(tmp_path):
    quiet_run(tmp_path, 5)
    with (tmp_path / "steps.csv").open("a") as file:
        file.write("5,0,0,0.")
    assert Digest(tmp_path, 5, 0.0).close_up["k"].tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="ends before the summary's 6 steps"):
        Digest(tmp_path, 6, 0.0)


def test_a_sample_that_lacks_a_channel_is_a_gap_in_that_channel_alone(tmp_path):
    nan = float("nan")
    samples = [[0, 0], [nan, 0], [nan, 9], [0, nan], [nan, nan], [0, 9]]
    keys = {"link.format": "compact", "trigger.rule": "send-on-delta", "trigger.delta": 1.0}
    hushnet.run("two-channel", keys, samples=samples, out=tmp_path)
    digest = Digest(tmp_path, 6, 0.3)
    first, second = digest.by_channel
    assert first.gaps.tolist() == [0, 1, 1, 0, 1, 0] and second.gaps.tolist() == [0, 0, 0, 1, 1, 0]
    assert digest.has_partial and 2 in second.events.steps and 2 not in first.events.steps


def test_a_value_that_was_rounded_into_its_box_is_not_put_down_to_another_channel():
    steps = {"sent": [1, 1, 1], "forced": [0, 0, 0], "y_0": [0.9] * 3, "y_1": [0, 2, math.nan]}
    steps |= {f"{edge}_{i}": [at] * 3 for i in (0, 1) for edge, at in (("low", -1), ("high", 1))}
    assert carried(pd.DataFrame(steps), 0).tolist() == [False, True, False]
