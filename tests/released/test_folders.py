"""Folders that the release stored still open, repeat and draw."""

import re

import pytest

import hushnet
from hushnet.reports import write_report
from released.stored_files import STORED, as_table, assert_kept, read_json, read_table

RUNS = ("run", "model-run", "paused/sensor", "killed/sensor")

# For each folder, the figures of the release's page and some of the values on it.
PAGES = {
    "run": (["close-up", "energy"], ["23.3%", "11.1 mJ", "19.5 mJ", "3.28"]),
    "model-run": (["close-up", "energy"], ["11.7%", "8.12 mJ", "0.160"]),
    "killed/sensor": (["close-up"], ["35.7%", "89 B", "143 B"]),
    "comparison": (["energy", "trade-off"], ["8.82 mJ", "13.2 mJ", "713 B"]),
    "sweep": (["bytes", "energy", "rate"], ["114 mJ", "123 mJ", "0.129"]),
    "advice": (["close-up", "energy", "reconstruction"], ["191 mJ", "0.188", "2.72 kB"]),
    "paper": (
        ["cross-entropy-particles", "cross-entropy-rate", "first-trigger", "horizons"],
        ["bootstrap 2.07 to 3.13"],
    ),
}


def assert_same_run(released, result):
    assert_kept(read_json(released / "summary.json"), result.summary)
    assert_kept(read_table(released / "steps.csv"), as_table(result.steps))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens(stored, name):
    result = hushnet.load(stored / name)
    assert result.folder == stored / name
    assert_same_run(STORED / name, result)


@pytest.mark.parametrize("name", ["run", "model-run"])
def test_a_run_gives_its_particles(stored, name):
    released = read_table(STORED / name / "particles.csv")
    particles, weights = hushnet.load(stored / name).particles(released["k"][0])
    states = {f"x_{i}": column.tolist() for i, column in enumerate(particles.T)}
    assert_kept(released, {"weight": weights.tolist(), **states, "k": released["k"]})


def test_a_run_repeats_from_python(stored):
    assert_same_run(STORED / "run", hushnet.run(stored / "run"))


@pytest.mark.slow
def test_a_run_with_a_model_file_repeats_from_the_command_line(bench, command, stored):
    (stored / "inputs" / "pendulum.py").unlink()
    command("run", stored / "model-run", "--out=out")
    assert_same_run(STORED / "model-run", hushnet.load(bench.out))
    assert_kept(
        read_json(STORED / "model-run" / "baseline.json"), read_json(bench.out / "baseline.json")
    )


def test_advice_repeats_its_recommended_run(stored):
    advice = read_json(STORED / "advice" / "summary.json")
    (entry,) = (each for each in advice["entries"] if each["key"] == advice["recommended"])
    result = hushnet.run(stored / "advice" / "scenario.toml")
    assert_kept(entry["summary"], result.summary)
    series = read_table(STORED / "advice" / "reconstruction.csv")
    assert result.steps["sent"].tolist() == series["sent"]


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_a_report_is_drawn_again(stored, name):
    folder, (figures, values) = stored / name, PAGES[name]
    assert write_report(folder) == folder / "report.html"
    page = re.sub(r"<[^>]*>", " ", (folder / "report.html").read_text(encoding="utf-8"))
    assert [value for value in values if value not in page] == []
    drawn = {path.name for path in (folder / "figures").iterdir() if path.stat().st_size}
    assert {f"{figure}.{kind}" for figure in figures for kind in ("png", "svg")} <= drawn
    for path in (STORED / name).iterdir():
        assert (folder / path.name).read_bytes() == path.read_bytes()
