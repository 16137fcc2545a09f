import copy
import json
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from beliefs import EXACT
from hushnet.reports.paper import stored_claims
from hushnet.studies.paper import design, exact, second_study
from hushnet.studies.paper.first_claims import judge_first_study, rate_weights
from hushnet.studies.paper.first_trigger import naive_monte_carlo
from hushnet.studies.paper.second_claims import judge_second_study
from hushnet.studies.paper.terms import FILTERS, LIKELIHOODS, PARTICLES, SCORES
from hushnet.studies.paper.verdicts import tally
from hushnet.warning_rules import warnings_of
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.models import build_model, simulate
from hushnet_protocol.geometry import Geometry
from released.stored_files import STORED


def test_the_first_study_has_the_papers_size():
    runs = [run for run in design.FULL.runs() if run.part == "rate"]
    deltas = sorted({run.delta for run in runs})
    assert (len(set(runs)), design.FULL.steps) == (4000, 100_000)
    assert (len(deltas), deltas[0], deltas[-1]) == (200, 0, 12)
    assert {run.particles for run in runs} == {25, 50, 100, 200, 400}
    settings = {(run.delta, run.particles, run.seed) for run in runs}
    assert len(settings) == len({run.seed for run in runs}) == 1000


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
    curve = second_study.sleep_curve(probabilities, c)
    assert second_study.quantile_horizon(probabilities, c) == quantile
    assert (second_study.first_maximum(curve), curve.argmax() + 1) == (first, best)
    assert curve.max() == pytest.approx(sleep, rel=2e-3)


def test_a_quantile_that_is_reached_exactly_counts():
    assert second_study.quantile_horizon(np.array([0.7, 0.2, 0.0, 0.1]), 0.1) == 2


def test_the_naive_estimate_makes_a_filter_for_each_trial_and_finds_the_exact_p_t():
    model, trials, keys = build_model("ungm", {}), 1500, []
    make = partial(make_estimator, model, FilterSettings(particles=400), Geometry.of((2.5,)))
    found = naive_monte_carlo(model, lambda key: keys.append(key) or make(key), 1, 6, trials)
    true = pd.read_csv(EXACT / "ungm_first_trigger.csv")["p_delta_2.5"][:6].to_numpy()
    assert len(set(keys)) == trials
    assert (np.abs(found - true) < 4 * np.sqrt(true * (1 - true) / trials)).all()


def test_total_variation_counts_the_steps_that_were_not_followed():
    assert second_study.total_variation(np.array([0.5, 0.3]), np.array([0.4, 0.1])) == (
        pytest.approx(0.3)
    )


def test_a_rate_weighs_as_much_as_the_rates_nearest_to_it():
    weights = rate_weights(np.array([0.9, 0.1, 0.2, 0.2]))
    assert weights == pytest.approx(np.array([0.35, 0.05, 0.2, 0.2]) / 0.8)


def as_the_paper_says():
    """A made-up first study in which every claim holds. Most of its runs have low rates."""
    settings = [("rate", delta, 100, 1) for delta in np.linspace(0, 12, 40)]
    settings += product(["particles"], [2.5], PARTICLES, [1, 2])
    rows = [(*setting, *how) for setting, *how in product(settings, FILTERS, LIKELIHOODS)]
    table = pd.DataFrame(
        [*rows, ("exact", 2.5, None, 1, "exact", "analytic")],
        columns=["part", "delta", "particles", "seed", "filter", "likelihood"],
    )
    rate, worse = 0.25 ** (table["delta"] / 2.5), table["filter"] == "bootstrap"
    depleted = (table["likelihood"] == "monte-carlo") & (rate > 0.6)
    return table.assign(
        communication_rate=rate,
        cross_entropy=2 - rate + 0.1 * worse,
        cross_entropy_events=1 + worse + 20 * np.minimum(rate, 0.1),
        cross_entropy_silent=2 + 0.01 * worse + 0.2 * depleted,
    )


def test_each_claim_of_the_first_study_can_hold():
    claims = judge_first_study(as_the_paper_says().to_dict("records"))
    assert [claim.verdict for claim in claims] == ["holds"] * 7


@pytest.mark.parametrize(
    ("claim", "where", "column", "change", "expected"),
    [
        (0, "filter == 'auxiliary'", "cross_entropy", 0.2, "does not hold"),
        (0, "filter == 'auxiliary' and particles == 25", "cross_entropy", 0.2, "holds in part"),
        (1, "filter == 'bootstrap'", "cross_entropy_silent", 2, "does not hold"),
        # These are a fifth of the values of Δ, but over half of the range of rates.
        (2, "likelihood != 'analytic' and delta < 2.4", "cross_entropy", 0.2, "does not hold"),
        (3, "likelihood == 'analytic' and delta < 1", "cross_entropy_silent", 0.3, "does not hold"),
        (4, "filter == 'bootstrap' and delta > 9", "cross_entropy_events", 2, "holds in part"),
        (5, "delta > 7", "cross_entropy", -0.2, "does not hold"),
        (6, "particles == 25", "communication_rate", 0.015, "holds in part"),
    ],
)
def test_each_claim_of_the_first_study_can_fail(claim, where, column, change, expected):
    table = as_the_paper_says()
    table.loc[table.eval(where), column] += change
    assert judge_first_study(table.to_dict("records"))[claim].verdict == expected


def second_verdicts(shift=0.0, noise=0.0, trials=100_000, estimates=20):
    """On the exact p_T, of which the filters move `shift`, and each estimate `noise`, to step 1."""
    results = {}
    for delta in (2.5, 7.5):
        true = np.array(exact.exact_first_trigger(delta, 40))

        def moved(share, true=true):
            return ((1 - share) * true + share * np.eye(40)[0]).tolist()

        setting, own = (delta, "auxiliary", "monte-carlo", 400), [moved(shift), moved(shift + 0.01)]
        results[design.Run("exact-trigger", delta)] = {"filter": true.tolist()}
        results[design.Run("trigger", *setting)] = {"filter": own, "monte_carlo": own}
        for seed in range(estimates):
            run = design.Run("trials", *setting, seed, trials)
            results[run] = {"monte_carlo": moved((0.001 + noise) * (seed % 2))}
    shown = second_study.first_trigger_entry(results, 7.5, "auxiliary", 400)
    horizons = [second_study.horizons_entry(results, 2.5, 0.1)]
    return [claim.verdict for claim in judge_second_study([shown], horizons)]


def test_the_second_studys_claims_are_judged_against_the_pooled_estimate():
    assert second_verdicts() == ["holds"] * 5
    assert second_verdicts(shift=0.1)[:3] == ["holds", "holds in part", "does not hold"]
    assert second_verdicts(noise=0.2)[:2] == ["does not hold"] * 2


@pytest.mark.parametrize("size", [{"trials": 99_999}, {"estimates": 19}])
def test_tightness_is_not_tested_on_too_few_trials(size):
    assert second_verdicts(**size) == ["not tested", *["holds"] * 4]


def test_a_released_summary_is_doubted_and_its_unrun_test_does_not_count():
    summary = json.loads((STORED / "paper" / "summary.json").read_text())
    assert "first release's tests" in warnings_of(summary)[0]
    assert tally(stored_claims(summary)) == (
        "Of the paper's 12 claims, 10 hold, 1 holds in part and 1 is not tested."
    )


@pytest.mark.slow
def test_a_small_study_draws_every_figure_and_its_claims_follow_the_data(command, monkeypatch):
    small = design.Design(400, 13, (100,), 2, repeats=5, trajectories=1000, trials=40, estimates=2)
    monkeypatch.setattr(design, "QUICK", small)
    summary, _ = command("paper", "--quick", "--workers=1", "--json", report=True)
    (folder,) = Path("results").iterdir()
    figures = {"cross-entropy-rate", "cross-entropy-particles", "first-trigger", "horizons"}
    assert {path.stem for path in (folder / "figures").glob("*.png")} == figures
    assert summary == json.loads((folder / "summary.json").read_text())
    said, notes = command("paper", "--quick")
    assert "already done" in notes
    (warning,) = summary["warnings"]
    for text in (said, (folder / "report.html").read_text().replace("&#39;", "'")):
        assert warning in text and tally(summary["claims"]) in text
        assert "Not tested: The Monte Carlo estimate" in text

    table = pd.read_csv(folder / "first-study.csv")
    means = table[table["part"] == "particles"].groupby("filter")[list(SCORES)].mean()
    floor = table[(table["part"] == "exact") & (table["delta"] == 2.5)][list(SCORES)].mean()
    assert (means > floor).all(axis=None)

    spoilt = copy.deepcopy(summary["horizons"])
    for entry in spoilt:
        entry["sleep_kept"]["mean"], entry["bound_holds"] = 0.5, 0
        entry["horizon_gap"]["median_size"] = 10
    verdicts = [claim.verdict for claim in judge_second_study(summary["first_trigger"], spoilt)]
    assert verdicts[-2:] == ["does not hold"] * 2
    assert summary["claims"][-1]["verdict"] == "holds"
