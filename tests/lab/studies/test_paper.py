import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from beliefs import EXACT
from hushnet.studies.paper import design, exact, results
from hushnet.studies.paper.claims import judge
from hushnet.studies.paper.terms import SCORES
from hushnet_observer.models import build_model, simulate


def test_the_first_study_has_the_papers_size():
    runs = [run for run in design.FULL.runs() if run.part == "rate"]
    deltas = sorted({run.delta for run in runs})
    assert (len(set(runs)), design.FULL.steps) == (4000, 100_000)
    assert (len(deltas), deltas[0], deltas[-1]) == (200, 0, 12)
    assert {run.particles for run in runs} == {25, 50, 100, 200, 400}


@pytest.mark.parametrize("delta", [2.5, 7.5])
def test_the_exact_first_trigger_matches_a_finer_grid(delta):
    reference = pd.read_csv(EXACT / "ungm_first_trigger.csv")[f"p_delta_{delta}"]
    assert exact.exact_first_trigger(delta, 100) == pytest.approx(list(reference), abs=1e-4)


@pytest.mark.parametrize("delta", [0, 2.5, 7.5])
@pytest.mark.slow
def test_the_exact_scores_match_the_reference_within_the_trajectories_own_spread(delta):
    table = pd.read_csv(EXACT / "ungm_exact.csv")
    reference = table[table["trigger"].isin(["always", "innovation"]) & (table["delta"] == delta)]
    scores = []
    for key in range(8):
        ((states, samples),) = simulate(build_model("ungm", {}), key, 1200)
        scores.append(exact.exact_scores(states[:, 0], samples[:, 0], delta))
    found = pd.DataFrame(scores).dropna(axis=1)
    assert len(found.columns) == 4 + bool(delta)
    for name in found:
        assert abs(found[name].mean() - reference[name].item()) <= 4 * found[name].sem(), name


@pytest.mark.parametrize(
    ("delta", "c", "quantile", "first", "best", "sleep"),
    [(2.5, 0.1, 3, 3, 3, 1.172), (7.5, 0.05, 47, 52, 52, 12.497), (7.5, 0.25, 18, 31, 34, 6.891)],
)
def test_the_three_horizons_match_a_finer_grid(delta, c, quantile, first, best, sleep):
    probabilities = np.array(exact.exact_first_trigger(delta, 80))
    curve = results.sleep_curve(probabilities, c)
    assert results.quantile_horizon(probabilities, c) == quantile
    assert (results.first_maximum(curve), curve.argmax() + 1) == (first, best)
    assert curve.max() == pytest.approx(sleep, rel=2e-3)


@pytest.mark.slow
def test_a_small_study_draws_every_figure_and_its_claims_follow_the_data(command, monkeypatch):
    small = design.Design(400, 13, (100,), seeds=2, repeats=5, trajectories=1000)
    monkeypatch.setattr(design, "QUICK", small)
    summary, _ = command("paper", "--quick", "--workers=1", "--json", report=True)
    (folder,) = Path("results").iterdir()
    figures = {"cross-entropy-rate", "cross-entropy-particles", "first-trigger", "horizons"}
    assert {path.stem for path in (folder / "figures").glob("*.png")} == figures
    assert summary == json.loads((folder / "summary.json").read_text())
    said, notes = command("paper", "--quick")
    assert "already done" in notes and "Holds: Its advantage is largest at events" in said

    table = pd.read_csv(folder / "first-study.csv")
    means = table[table["part"] == "particles"].groupby("filter")[list(SCORES)].mean()
    floor = table[(table["part"] == "exact") & (table["delta"] == 2.5)][list(SCORES)].mean()
    assert (means > floor).all(axis=None)

    swapped = table.replace({"filter": {"bootstrap": "auxiliary", "auxiliary": "bootstrap"}})
    spoilt = copy.deepcopy(summary)
    for entry in spoilt["horizons"]:
        entry["sleep_kept"]["mean"], entry["bound_holds"] = 0.5, 0
    verdicts = [claim.verdict for claim in judge(swapped.to_dict("records"), spoilt)]
    assert verdicts[:2] == verdicts[-2:] == ["does not hold"] * 2
    assert [claim["verdict"] for claim in summary["claims"][-2:]] == ["holds"] * 2
