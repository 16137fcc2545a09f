import csv
import json
import re
import signal
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hushnet
from hushnet.errors import InputError
from hushnet.storage.spreadsheets import write_table
from hushnet.studies.journal import open_journal
from hushnet.studies.sweep.results import pareto_front
from processes import HUSHNET, wait_for

pytestmark = pytest.mark.slow


SMALL = {"steps": 120, "filter.particles": 30}
UNGM = ["sweep", "ungm", *(f"--set={key}={value}" for key, value in SMALL.items())]
WALK = ["sweep", "walk.toml", "--estimation-only", "--workers=1"]


def read(path):
    return pd.read_csv(path)


def runs_in(folder):
    return [json.loads(line)["run"] for line in (folder / "journal.jsonl").read_text().splitlines()]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_sweep_gives_what_single_runs_give_whatever_the_workers(command):
    sweep = [*UNGM, "--vary=trigger.delta=1,4", "--vary=link.bound_time=1e-4,2", "--seeds=3"]
    said, _ = command(*sweep, "--workers=2", "--out=two", report=True)
    summary, _ = command(*sweep, "--workers=1", "--out=one", "--json")
    for name in ("runs.csv", "means.csv", "summary.json"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()

    runs = read("one/runs.csv")
    assert list(runs["status"]) == (["ok"] * 3 + ["unsupported"] * 3) * 2
    assert "Unsupported (2 settings of link.bound_time = 2): one box takes" in said
    for row in runs[runs["status"] == "ok"].to_dict("records"):
        overrides = SMALL | {"trigger.delta": row["trigger.delta"], "seed": row["seed"]}
        alone = hushnet.run("ungm", overrides).summary
        assert (row["rmse"], row["energy_j"]) == pytest.approx(
            (alone["rmse"], alone["energy_j"]), rel=1e-12
        )
        assert row["total_bytes"] == alone["uplink_bytes"] + alone["downlink_bytes"]

    first, errors = read("one/means.csv").iloc[0], runs["rmse"][:3]
    low, high = stats.t.interval(0.95, 2, errors.mean(), stats.sem(errors))
    assert (first["rmse_low"], first["rmse_high"]) == pytest.approx((max(low, 0), high))
    assert summary["complete"] and summary["runs"] == {"planned": 6, "finished": 6, "failed": 0}
    assert "communication_rate" in summary["settings"][2]["pareto"]
    for name in ("rate", "bytes", "energy"):
        assert "Pareto front" in Path(f"two/figures/{name}.svg").read_text()


def test_estimation_alone_matches_a_protocol_that_forces_no_event(command):
    rules = "--vary=trigger.rule=innovation,send-on-delta,always"
    command(*UNGM, rules, "--estimation-only", "--workers=1", "--out=fast")
    rows = read("fast/runs.csv").to_dict("records")
    assert len(rows) == 3
    for row in rows:
        overrides = {"trigger.rule": row["trigger.rule"], "link.strategy": "periodic-downlink"}
        whole = hushnet.run("ungm", SMALL | overrides).summary
        assert (row["events"], row["rmse"]) == (whole["events"], pytest.approx(whole["rmse"]))
        assert "energy_j" not in row


def test_failed_runs_spare_the_others_and_are_tried_again(command, bench):
    sweep = [*WALK, "--vary=model.fate=fine,raise,die,=$x^{$<b>", "--out=out", "--json"]
    sweep.append("--set=truth.fate=fine")
    summary, said = command(*sweep, status=1, report=True)
    assert summary["runs"] == {"planned": 4, "finished": 2, "failed": 2}
    assert "[bold]no such luck" in said and "ended by signal 9" in said
    runs = read("out/runs.csv")
    assert list(runs["status"]) == ["ok", "failed", "failed", "ok"]
    assert runs["model.fate"][3] == "'=$x^{$<b>"
    page = Path("out/report.html").read_text()
    assert re.search(r'<p class="answer">No winner[^<]*, model\.', page)
    assert "=$x^{$&lt;b&gt;" in page and "$<b>" not in page

    Path("mended").touch()
    assert command(*sweep)[0]["complete"]
    assert runs_in(bench.out) == ["0/1", "1/1", "2/1", "3/1", "1/1", "2/1"]
    assert read("out/runs.csv")["rmse"].nunique() == 1  # one trajectory for every setting


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a busy worker ends a little later")
@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 130)])
def test_a_killed_sweep_leaves_no_worker_and_the_same_command_resumes(command, bench, how, status):
    sweep = [*WALK, "--vary=model.fate=fine,hang", "--vary=trigger.delta=1,2"]
    process = bench.start(*HUSHNET, *sweep)
    worker = int(
        wait_for(lambda: Path("hanging").exists() and Path("hanging").read_text(), "a run")
    )
    process.send_signal(how)
    process.ends(status)
    wait_for(lambda: has_ended(worker), "the worker to end", 10)
    (folder,) = Path("results").iterdir()
    assert list(hushnet.load(folder).runs["status"]) == ["ok", "ok", "pending", "pending"]
    journal = folder / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])

    Path("mended").touch()
    _, said = command(*sweep)
    assert "1 of 4 runs are already done" in said
    assert runs_in(folder) == ["0/1", "1/1", "2/1", "3/1"]
    errors = list(read(folder / "runs.csv")["rmse"])
    assert errors[:2] == errors[2:] and errors[0] != errors[1]


def test_more_seeds_add_to_a_sweep_and_another_sweep_is_set_aside(command, bench):
    command(*WALK, "--vary=trigger.delta=1", "--out=out")
    command(*WALK, "--vary=trigger.delta=1", "--out=out", "--seeds=2")
    assert runs_in(bench.out) == ["0/1", "0/2"]
    before = Path("out/runs.csv").read_bytes()
    _, said = command(*WALK, "--vary=trigger.delta=3", "--out=out")
    assert "held another result" in said and "Resuming" not in said
    assert Path("out/earlier/1/runs.csv").read_bytes() == before
    assert read("out/runs.csv")["rmse"][0] != read("out/earlier/1/runs.csv")["rmse"][0]


def test_a_journal_has_one_writer_and_recalls_only_its_own_sound_lines(tmp_path):
    sound = {"format": 1, "study": "ours", "run": "a", "result": {"x": 1}, "cpu_s": 0.1}
    others = [{"study": "theirs"}, {"format": 2}, {"result": 5}]
    lines = [json.dumps(sound | {"run": "b"} | change) for change in others]
    with open_journal(tmp_path, "sweep", "ours", print):
        (tmp_path / "journal.jsonl").write_text("\n".join([*lines, "\0", json.dumps(sound), ""]))
        refused = pytest.raises(InputError, match="another hushnet is writing")
        with refused, open_journal(tmp_path, "sweep", "ours", print):
            pass
    with open_journal(tmp_path, "sweep", "ours", print) as journal:
        assert journal.results == {"a": {"x": 1}}


def test_bad_input_writes_nothing_and_spares_the_users_files(command):
    command(*UNGM, "--vary=filter.particles=10,0", status=2)
    assert not Path("results").exists()
    Path("runs.csv").write_text("mine")
    assert "in the way" in command(*UNGM, "--out=.", status=2)[1]
    assert Path("runs.csv").read_text() == "mine"


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "t.csv", [{"=key": "@SUM(1)", "b": -1.5, "c": "\r-2+3", "d": [1, 2]}])
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        ["'=key", "b", "c", "d"],
        ["'@SUM(1)", "-1.5", "' -2+3", "[1, 2]"],
    ]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.none() | st.integers(0, 4)), max_size=12))
def test_the_pareto_front_is_what_brute_force_finds(points):
    known = {index: point for index, point in enumerate(points) if None not in point}
    unbeaten = [
        index
        for index, (x, y) in known.items()
        if not any(a <= x and b <= y and (a, b) != (x, y) for a, b in known.values())
    ]
    assert sorted(pareto_front(points)) == unbeaten


@pytest.mark.slow
def test_formats_and_delays_vary_and_the_delay_is_measured(command):
    varied = ["--vary=link.format=msgpack,compact", "--vary=link.max_delay=0,10"]
    fixed = ["--set=trigger.rule=always", "--set=steps=30", "--workers=1", "--out=out"]
    said, _ = command("sweep", "random-walk", *varied, *fixed)
    means = hushnet.load("out").means
    assert means["unsupported"].notna().tolist() == [False, True, False, False]
    assert means["delay_max_s"].dropna().tolist() == pytest.approx([0, 0, 9], abs=0.01)
    assert means["total_bytes"].dropna().is_monotonic_decreasing
    assert "Longest delay" in said and "9.00 s" in said
