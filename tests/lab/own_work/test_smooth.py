"""`hushnet smooth` and `Result.smoothed`. tests/observer/test_smoothing.py has the numerics."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.runs.audience import NOBODY, Audience
from hushnet.runs.smoothing import write_smoothed
from processes import HUSHNET


def rmse(table):
    return np.sqrt(((table.mean_0 - table.true_0) ** 2).mean())


@pytest.mark.slow
@pytest.mark.smoke
def test_the_command_stores_prints_and_draws(tmp_path):
    run = hushnet.run("ungm", {"steps": 600}, out=tmp_path)
    done = subprocess.run(
        [*HUSHNET, "smooth", tmp_path], capture_output=True, text=True, check=True
    )
    stored = pd.read_csv(tmp_path / "smoothed.csv")
    assert np.allclose(stored, run.smoothed(), rtol=1e-12) and rmse(stored) < rmse(run.steps) / 2
    figures = f"{rmse(stored):.3g} smoothed, where the filter had {rmse(run.steps):.3g}"
    assert figures in done.stdout and figures in (tmp_path / "report.html").read_text()

    hushnet.run("ungm", {"steps": 5}, out=tmp_path)
    assert not list(tmp_path.glob("smoothed.csv")) + list(tmp_path.glob("figures/*"))
    assert (tmp_path / "earlier/1/smoothed.csv").exists()


def test_a_table_of_other_steps_is_not_drawn(tmp_path):
    hushnet.run("ungm", {"steps": 30}, out=tmp_path)
    path, *_ = write_smoothed(tmp_path, {}, None, NOBODY)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-3]))
    assert "is left out" in write_report(tmp_path).read_text()


def test_a_users_file_of_that_name_is_kept(tmp_path):
    hushnet.run("ungm", {"steps": 30}, out=tmp_path)
    (tmp_path / "smoothed.csv").write_text("mine")
    with pytest.raises(hushnet.InputError, match="holds something else"):
        write_smoothed(tmp_path, {}, None, NOBODY)
    assert (tmp_path / "smoothed.csv").read_text() == "mine"


@pytest.mark.slow
def test_another_filter_can_smooth_the_same_evidence():
    run = hushnet.run("two-channel", {"steps": 200, "filter.particles": 1000})
    particles, kalman = run.smoothed(), run.smoothed({"filter.kind": "kalman"})
    assert 0 < abs(particles.mean_0 - kalman.mean_0).mean() < 0.25 * kalman.std_0.mean()
    with pytest.raises(hushnet.InputError, match=r"cannot change trigger\.delta"):
        run.smoothed({"trigger.delta": 1})


def test_an_absurd_smoother_is_refused_and_a_slow_one_announced(tmp_path):
    class Impatient(Audience):
        def note(self, text):
            raise TimeoutError(text)

        def progress(self, label, total):
            pytest.fail("it began without a word")

    hushnet.run("ungm", {"steps": 300}, out=tmp_path)
    with pytest.raises(hushnet.InputError, match="smoothing one step would take about 6 s"):
        write_smoothed(tmp_path, {"filter.particles": 2_000_000}, None, Impatient())
    with pytest.raises(TimeoutError, match=r"Smoothing 300 steps .* minutes or more"):
        write_smoothed(tmp_path, {"filter.particles": 1_000_000}, None, Impatient())
