"""An earlier result moves whole, and the user's own files stay."""

import errno
import re
from pathlib import Path

import pytest

import hushnet
from hushnet.reports import MAIN_FIGURE, sweep
from hushnet.storage.folders import prepare_folder
from hushnet.storage.names import FIGURE_NAMES, FILES_BY_KIND

RESULTS = ("run", "model-run", "paused/sensor", "comparison", "sweep", "advice", "paper")
MINE = {"notes.txt": b"mine", "figures/poster.png": b"mine too"}


def add(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)


@pytest.mark.parametrize("kind", FILES_BY_KIND)
@pytest.mark.parametrize("name", RESULTS)
def test_any_result_moves_whole_for_any_other(released, content, name, kind):
    folder = released(name)
    add(folder, {"report.html": b"page", "figures/energy.svg": b"figure"})
    result = content(folder)
    add(folder, MINE)
    assert prepare_folder(folder, kind) == folder / "earlier/1"
    assert content(folder) == MINE | {f"earlier/1/{name}": data for name, data in result.items()}


@pytest.mark.parametrize("summary", [b"", b"\0" * 900, b'{\n  "format": 1,\n  "ki', b"{}"])
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_with_a_damaged_summary_moves_whole(released, content, name, summary):
    folder = released(name)
    add(folder, {"summary.json": summary})
    result = content(folder)
    assert content(prepare_folder(folder, "run")) == result


@pytest.mark.parametrize(
    ("name", "kind"), [("runs.csv", "sweep"), ("compare.csv", "compare"), ("model.py", "run")]
)
def test_a_users_file_with_a_results_name_stays(released, content, name, kind):
    folder = released("run")
    add(folder, {name: b"mine", "particles.csv": b"mine"})
    before = content(folder)
    with pytest.raises(hushnet.InputError, match=f"{name} is in the way"):
        prepare_folder(folder, kind, code=["model"])
    assert content(folder) == before
    prepare_folder(folder, "paper")
    assert {path.name for path in folder.iterdir()} == {name, "particles.csv", "earlier"}


@pytest.mark.parametrize(
    ("summary", "message"),
    [(b'{"mine": 1}', "in the way"), (b"mine", "in the way"), (b'{"format": 2}', "upgrade")],
)
def test_a_summary_that_is_not_of_this_hushnet_stays(tmp_path, content, summary, message):
    add(tmp_path, {"summary.json": summary})
    with pytest.raises(hushnet.InputError, match=message):
        prepare_folder(tmp_path, "run")
    assert content(tmp_path) == {"summary.json": summary}


def test_tables_that_the_first_release_left_behind_block_nothing(released, content):
    folder, sweep = released("run"), content(released("sweep"))
    add(folder, {name: sweep[name] for name in ("journal.jsonl", "runs.csv", "means.csv")})
    before = content(folder)
    assert content(prepare_folder(folder, "sweep")) == before


def test_a_move_that_fails_half_way_is_undone(released, content, monkeypatch):
    folder, rename = released("sweep"), Path.rename

    def all_but_the_summary(path, target):
        if path.name == "summary.json":
            raise OSError(errno.EIO, "Input/output error")
        return rename(path, target)

    before = content(folder)
    monkeypatch.setattr(Path, "rename", all_but_the_summary)
    with pytest.raises(hushnet.RunError, match="Input/output error"):
        prepare_folder(folder, "run")
    assert content(folder) == before and not (folder / "earlier/1").exists()


@pytest.mark.slow
def test_a_run_goes_on_in_a_sweeps_folder_and_a_comparison_in_the_runs(released, content):
    folder, small = released("sweep"), {"steps": 20, "filter.particles": 20}
    sweep = content(folder)
    run = hushnet.run("ungm", small, out=folder).summary
    hushnet.compare("ungm", small, out=folder)
    assert content(folder / "earlier/1") == sweep
    assert len(hushnet.load(folder / "earlier/2").steps) == run["steps"]
    names = {path.name for path in folder.iterdir()}
    assert names == {"earlier", "summary.json", "scenario.toml", "compare.csv", "compare-runs.csv"}


def test_every_figure_that_a_report_draws_is_known_as_part_of_its_result():
    code = "".join(path.read_text() for path in Path(sweep.__file__).parent.glob("*.py"))
    drawn = {MAIN_FIGURE, *re.findall(r'page\.figure\(\s*"([^"]+)"', code)}
    assert drawn | {name for name, _ in sweep.FIGURES.values()} == set(FIGURE_NAMES)


@pytest.mark.parametrize("command", ["run", "compare", "sweep", "advise"])
def test_a_result_that_holds_the_input_stays(released, content, command):
    folder = released("run")
    before = content(folder)
    replay = {"source.file": folder / "steps.csv", "source.column": "mean_0", "steps": 20}
    arguments = {
        "sweep": ("random-walk", {"trigger.delta": [1]}, replay),
        "advise": (folder / "steps.csv", "mean_0", 1.0),
    }.get(command, ("random-walk", replay))
    with pytest.raises(hushnet.InputError, match=r"steps\.csv is this command's input"):
        getattr(hushnet, command)(*arguments, out=folder)
    assert content(folder) == before
