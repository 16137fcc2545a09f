"""A damaged file gives a clear error, and never another run's figures."""

import json
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.runs import with_baseline
from hushnet.runs.audience import NOBODY
from hushnet.runs.particles import write_particles
from hushnet.runs.smoothing import write_smoothed
from hushnet.storage.summaries import read_baseline
from hushnet.studies.journal import open_journal
from released.stored_files import STORED

SMALL = {"steps": 20, "filter.particles": 20}
READERS = {
    "steps": lambda folder: hushnet.load(folder).steps,
    "particles": lambda folder: write_particles(folder, [59], None),
    "baseline": lambda folder: with_baseline.add_baseline(folder, NOBODY),
    "smooth": lambda folder: write_smoothed(folder, {}, None, NOBODY),
    "report": write_report,
}


def cell(row, column, value):
    def change(text):
        rows = [line.split(",") for line in text.splitlines()]
        rows[row][column] = value
        return "".join(",".join(each) + "\n" for each in rows)

    return change


def key(name, value=...):
    def change(text):
        data = json.loads(text) | {name: value}
        return json.dumps({name: value for name, value in data.items() if value is not ...})

    return change


def edit(path, change):
    path.write_text(change(path.read_text()))


DAMAGE = {
    "short": ("steps.csv", lambda text: "".join(text.splitlines(True)[:30]), "ends before"),
    "half a row": ("steps.csv", lambda text: text[:-5], "ends before"),
    "column": ("steps.csv", cell(0, 7, "maen_0"), "no column mean_0"),
    "text": ("steps.csv", cell(9, 4, "x"), "'x'"),
    "infinite": ("steps.csv", cell(9, 4, "inf"), "infinite"),
    "no value": ("steps.csv", cell(1, 4, ""), "sent is empty"),
    "order": ("steps.csv", cell(9, 0, "3"), "not in order"),
    "empty summary": ("summary.json", lambda text: "", "damaged"),
    "no steps": ("summary.json", key("steps"), "no key steps"),
    "no sensor": ("summary.json", key("sensor"), "no key sensor"),
    "steps as text": ("summary.json", key("steps", "60"), 'steps cannot be "60"'),
    "negative steps": ("summary.json", key("steps", -1), "steps cannot be -1"),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("damage", DAMAGE)
def test_every_reader_names_the_damage_and_writes_nothing(released, content, damage, reader):
    folder, (name, change, message) = released("run"), DAMAGE[damage]
    edit(folder / name, change)
    before = content(folder)
    with pytest.raises(hushnet.InputError, match=f"{name}.*{message}"):
        READERS[reader](folder)
    assert content(folder) == before


@pytest.mark.parametrize("reader", ["particles", "baseline", "smooth"])
@pytest.mark.parametrize("cut_at", ["format", "[radio]"])
def test_a_scenario_that_was_cut_short_is_not_filled_with_defaults(
    released, content, cut_at, reader
):
    folder = released("run")
    edit(folder / "scenario.toml", lambda text: text[: text.index(cut_at)])
    before = content(folder)
    with pytest.raises(hushnet.InputError, match=r"scenario\.toml is damaged"):
        READERS[reader](folder)
    assert content(folder) == before


def test_a_table_that_was_saved_again_with_more_columns_is_no_damage(released):
    folder = released("run")
    before = hushnet.load(folder)
    steps, particles = before.steps, before.particles(59)[0]
    steps.assign(mean_error=1.0, y_before=2.0).to_csv(folder / "steps.csv", index=False)
    edit(folder / "steps.csv", lambda text: text.replace("k,sent,", '"k","sent",'))
    after = hushnet.load(folder)
    assert after.steps[steps.columns].equals(steps)
    assert (after.particles(59)[0] == particles).all()
    assert write_report(folder).is_file()


def test_a_short_table_is_refused_on_loading_and_an_absent_one_on_use(released):
    folder = released("run")
    edit(folder / "steps.csv", DAMAGE["short"][1])
    with pytest.raises(hushnet.InputError, match="ends before the summary's 60 steps"):
        hushnet.load(folder)
    (folder / "steps.csv").unlink()
    result = hushnet.load(folder)
    assert result.summary["steps"] == 60
    with pytest.raises(hushnet.InputError, match=r"cannot read .*steps\.csv"):
        _ = result.steps


@pytest.mark.parametrize("reader", ["particles", "baseline"])
def test_a_table_of_another_model_is_refused(released, reader):
    folder = released("run")
    shutil.copy(STORED / "model-run/steps.csv", folder)
    with pytest.raises(hushnet.InputError, match="does not have the 1 channels and 1 states"):
        READERS[reader](folder)


@pytest.mark.parametrize("change", [key("energy_j"), key("uplink_bytes", "x"), lambda text: ""])
def test_a_damaged_baseline_is_named_and_can_be_made_again(released, change):
    folder = released("run")
    edit(folder / "baseline.json", change)
    with pytest.raises(hushnet.InputError, match=r"baseline\.json; make it again"):
        write_report(folder)
    READERS["baseline"](folder)
    assert read_baseline(folder)["events"] == 60


def test_a_result_follows_its_run_when_another_takes_the_folder(tmp_path):
    alone = hushnet.run("ungm", SMALL)
    results = hushnet.run("ungm", SMALL, out=tmp_path), hushnet.load(tmp_path)
    for seed in (2, 3):
        hushnet.run("ungm", SMALL | {"seed": seed}, out=tmp_path)
    for result in results:
        pd.testing.assert_frame_equal(result.steps, alone.steps, check_exact=True)
        assert (result.particles(19)[0] == alone.particles(19)[0]).all()


def test_a_result_whose_run_is_gone_says_so(tmp_path):
    result = hushnet.run("ungm", SMALL, out=tmp_path / "run")
    shutil.rmtree(tmp_path / "run")
    hushnet.run("ungm", SMALL | {"seed": 2}, out=tmp_path / "run")
    with pytest.raises(hushnet.InputError, match="no longer holds this run's steps"):
        _ = result.steps


def test_a_result_of_a_run_that_goes_on_has_the_steps_of_its_own_summary(released):
    folder = released("paused/sensor")
    result = hushnet.load(folder)
    shutil.copytree(STORED / "paused-then-resumed/sensor", folder, dirs_exist_ok=True)
    assert len(result.steps) == result.summary["steps"] < len(hushnet.load(folder).steps)


def test_a_baseline_is_not_left_with_a_run_that_took_the_folder_meanwhile(released, monkeypatch):
    def overtaken(folder, watch):
        hushnet.run("ungm", SMALL, out=folder)
        shutil.copy(folder / "earlier/1/baseline.json", folder)

    folder = released("run")
    monkeypatch.setattr(with_baseline, "write_baseline", overtaken)
    with pytest.raises(hushnet.RunError, match="another result took"):
        READERS["baseline"](folder)
    assert read_baseline(folder) is None


def reopen(folder):
    study, notes = json.loads((STORED / "sweep/summary.json").read_text())["id"], []
    with open_journal(folder, "sweep", study, notes.append) as journal:
        return journal, notes


@pytest.mark.parametrize("summary", ["", '{"format": 1, "ki', "{}", None])
def test_an_intact_journal_resumes_whatever_became_of_its_summary(released, summary):
    folder = released("sweep")
    (folder / "summary.json").unlink()
    if summary is not None:
        (folder / "summary.json").write_text(summary)
    journal, notes = reopen(folder)
    assert (len(journal.results), notes) == (6, []) and not (folder / "earlier").exists()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"downlink_bytes":', '"downlink_bytez":'),
        ('"steps":600', '"steps":"600"'),
        ('"run":"0/1"', '"run":[]'),
        ('"cpu_s":', '"cpu":'),
        ("{", "\0"),
    ],
)
def test_a_damaged_journal_line_is_named_and_its_run_counts_as_missing(released, old, new):
    folder = released("sweep")
    edit(folder / "journal.jsonl", lambda text: text.replace(old, new, 1))
    journal, notes = reopen(folder)
    assert len(journal.results) == 5 and "0/1" not in journal.results
    assert notes == [f"Skipped line 1 of {folder / 'journal.jsonl'}, as damaged."]


def test_damage_that_only_the_tables_reveal_names_the_journal(released):
    journal, _ = reopen(released("sweep"))
    with pytest.raises(hushnet.InputError, match=r"journal\.jsonl holds a dam"), journal.reading():
        journal.results["0/1"]["absent"]


def test_a_changed_figure_in_a_journal_counts_as_damage(tmp_path):
    here = SimpleNamespace(run=lambda jobs: enumerate(job() for job in jobs))
    jobs = {"a": lambda: {"rmse": 1.5}, "b": lambda: {"rmse": 0.1, "ess": float("nan")}}
    with open_journal(tmp_path, "sweep", "ours", print) as journal:
        journal.complete(jobs, here, print)
    edit(tmp_path / "journal.jsonl", lambda text: text.replace('"rmse":1.5', '"rmse":7.5'))
    with open_journal(tmp_path, "sweep", "ours", print) as journal:
        assert journal.results == {"b": {"rmse": 0.1, "ess": None}}
