"""hushnet.load opens every kind of folder, and says what is wrong with any other."""

import json
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hushnet
from released.stored_files import read_json


@pytest.mark.parametrize(
    ("name", "kind", "table", "file"),
    [
        ("comparison", hushnet.Comparison, "table", "compare.csv"),
        ("comparison", hushnet.Comparison, "runs", "compare.csv"),
        ("sweep", hushnet.SweepResult, "means", "means.csv"),
        ("stopped-sweep", hushnet.SweepResult, "runs", "runs.csv"),
        ("paper", hushnet.PaperResult, "table", "first-study.csv"),
    ],
)
def test_a_study_opens_as_it_was_written(stored, name, kind, table, file):
    result = hushnet.load(stored / name)
    assert type(result) is kind and kind.__name__ in repr(result)
    assert result.summary == read_json(stored / name / "summary.json")
    assert_frame_equal(getattr(result, table), pd.read_csv(stored / name / file))


def test_advice_opens(stored):
    advice = hushnet.load(stored / "advice")
    assert list(advice.table["strategy"]) == [each["key"] for each in advice.summary["entries"]]
    assert advice.series["sent"].equals(pd.read_csv(stored / "advice/reconstruction.csv")["sent"])


def test_an_observers_folder_gives_each_sensors_run(stored):
    shutil.copytree(stored / "paused/sensor", stored / "killed/other")
    sensors = hushnet.load(stored / "killed")
    assert list(sensors) == ["other", "sensor"] and "nobody" not in sensors
    assert sensors["other"].steps.equals(hushnet.load(stored / "paused/sensor").steps)
    assert list(sensors.table["steps"]) == [len(run.steps) for run in sensors.values()]


def test_a_sweep_whose_journal_is_ahead_opens_with_those_runs_and_is_left_alone(stored):
    whole, journal = hushnet.load(stored / "sweep"), stored / "stopped-sweep/journal.jsonl"
    written = (stored / "sweep/journal.jsonl").read_bytes() + b'{"half a li'
    journal.write_bytes(written)
    result = hushnet.load(journal.parent)
    assert result.summary["complete"] and journal.read_bytes() == written
    assert_frame_equal(result.runs[whole.runs.columns], whole.runs)


def test_a_sweep_that_was_killed_before_it_stored_its_settings_opens_by_number(stored):
    folder, whole = stored / "sweep", hushnet.load(stored / "sweep")
    stub = {"format": 1, "kind": "sweep", "id": whole.summary["id"], "complete": False}
    (folder / "summary.json").write_text(json.dumps(stub))
    for name in ("runs.csv", "means.csv", "scenario.toml"):
        (folder / name).unlink()
    result = hushnet.load(folder)
    assert list(result.runs["setting"]) == [1, 1, 1, 2, 2, 2] and not result.summary["complete"]
    assert list(result.runs["rmse"]) == list(whole.runs["rmse"])
    (folder / "journal.jsonl").write_text("")
    with pytest.raises(hushnet.InputError, match="no finished run yet"):
        hushnet.load(folder)


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        ({"kind": "compare"}, "it has no entries"),
        ({"kind": "novel"}, "unknown kind 'novel'"),
        ({"kind": "paper", "complete": False}, "unfinished"),
        ({"kind": "sweep", "complete": False, "settings": 5}, "is damaged"),
    ],
)
def test_a_damaged_summary_is_named(tmp_path, summary, message):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, **summary}))
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.load(tmp_path)


def test_what_is_no_result_is_refused(stored):
    with pytest.raises(hushnet.InputError, match=r"holds results; give one, such as .*advice"):
        hushnet.load(stored)
    for name in ("inputs", "absent", "inputs/site.csv"):
        with pytest.raises(hushnet.InputError, match="give a folder that hushnet wrote"):
            hushnet.load(stored / name)
    with pytest.raises(hushnet.InputError, match="`folder` cannot be None"):
        hushnet.load(None)
