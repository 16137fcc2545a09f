"""The recommendation against the user's limits and the network's budgets."""

import shlex

import numpy as np
import pytest

import hushnet
from hushnet.runs.folder import write_scenario
from hushnet.scenario.files import parse_settings
from hushnet.studies.advise import presentation, ranking
from hushnet.studies.advise.advice import recommend

pytestmark = pytest.mark.filterwarnings("error")

QUICK = {"filter.particles": 20, "horizon.limit": 8}
TTN = {"radio.profile": "lorawan", "radio.network": "ttn"}
WALK = 20 + np.cumsum(np.random.default_rng(1).normal(0, 0.1, 240))
WAVE = 5 * np.sin(np.arange(240) / 30)


@pytest.fixture
def advise(problem_of):
    def advise(column, tolerance=0.25, period=60.0, **keys):
        asked = {"families": ["local-level"], "overrides": QUICK | keys}
        return recommend(problem_of(column, tolerance=(tolerance,), sample_time=period, **asked))

    return advise


def by_key(advice):
    return {entry["key"]: entry for entry in advice.summary["entries"]}


def best_of(advice):
    return presentation.best_of(advice.summary)


def following(remedy):
    """The arguments of the fixture `advise` that the options in a remedy stand for."""
    words = shlex.split(remedy)
    options = dict(zip(words[::2], words[1::2], strict=True))
    keys = parse_settings([options.pop("--set")] if "--set" in options else [])
    names = {"--tolerance": "tolerance", "--max-delay": "link.max_delay"}
    return keys | {names[flag]: float(value) for flag, value in options.items()}


def entry(key, parts, steady=0.0):
    run = {"energy_j": steady + sum(parts)}
    return {
        "key": key,
        "summary": run,
        "energy_by_part_j": parts,
        "reference": None,
        "target": None,
    }


@pytest.mark.parametrize(
    ("rivals", "winner"),
    [
        ([[9.0] * 8], 1),
        ([[9.6] * 8], 0),  # under 5%
        ([[10.0] * 7 + [0.0]], 0),  # 14%, all of it in one part
        ([[9.0] * 8, [8.7] * 8], 1),  # the cheapest is no clear gain on the second
        ([[9.0] * 8, [0.0, 14.0] * 4], 1),  # the cheapest is no clear gain on the first either
        ([[0.0, 19.0] * 4, [9.0] * 8], 2),  # a lucky scheme does not hide a steady one
    ],
)
def test_a_scheme_must_clearly_beat_the_best_simpler_one(rivals, winner):
    entries = [entry(i, parts) for i, parts in enumerate([[10.0] * 8, *rivals])]
    assert ranking.recommended(entries)["key"] == winner


def test_the_same_share_saved_in_quiet_and_busy_parts_is_a_steady_gain():
    bursty = [0.0, 1.0, 0.5, 90.0, 2.0, 0.0, 30.0, 1.0]
    assert ranking.clearly_beats(entry(1, [0.9 * each for each in bursty]), entry(0, bursty))


def test_a_smooth_signal_gets_a_predictor_unless_the_board_dominates(advise, tmp_path):
    advice = advise(WAVE, 0.1, **{"radio.profile": "sx1276"})
    assert advice.summary["recommended"] in ("trend", "dbp")
    rows = by_key(advice)
    assert all(rows[key]["reference"] for key in ("always", "send-on-delta", "periodic"))
    assert not rows["send-on-delta-delayed"]["within_limits"]
    write_scenario(tmp_path, advice.experiment)
    for row in (rows["send-on-delta"], rows["curves"], *advice.summary["trade_offs"]):
        repeated = hushnet.run(tmp_path / "scenario.toml", row["overrides"]).summary
        assert repeated["energy_j"] == row["summary"]["energy_j"]
        asleep = repeated["energy_by_use_j"]["sleep"]
        assert sum(row["energy_by_part_j"]) == pytest.approx(repeated["energy_j"] - asleep)

    hungry = advise(WAVE, 0.1, **{"radio.profile": "sx1276", "sensor.sleep_power": 1e-3})
    assert hungry.summary["recommended"] == "send-on-delta-compact"
    assert "the radio is not the problem" in hungry.summary["verdict"]
    assert any("under 5%" in text and "trend" in text for text in hungry.summary["remarks"])


def test_a_delay_is_used_only_as_far_as_it_is_allowed(advise):
    advice = advise(WALK, **{"radio.profile": "sx1276", "link.max_delay": 1200})
    assert best_of(advice)["key"].endswith("delayed")
    assert 600 < best_of(advice)["summary"]["delay_max_s"] <= 1200
    assert "gives up promptness" in advice.summary["verdict"]
    options = [each["option"] for each in advice.summary["trade_offs"]]
    assert options == ["--tolerance 0.5", "--max-delay 7200", "--set link.acknowledge=false"]


def test_acknowledgements_go_only_if_a_budget_or_the_user_says_so(advise):
    radio = {"radio.profile": "sx1276", "radio.spreading_factor": 12}
    free = advise(WALK, period=600.0, **radio)
    unanswered = by_key(free)["send-on-delta-unacknowledged"]
    assert ranking.clearly_beats(unanswered, best_of(free)) and best_of(free)["acknowledged"]
    assert not best_of(advise(WALK, **{"link.acknowledge": False}))["acknowledged"]

    needed = advise(WALK, period=600.0, **TTN)
    assert not best_of(needed)["acknowledged"] and not ranking.broken_budgets(best_of(needed))
    assert "The Things Network allows 10" in needed.summary["verdict"]
    assert len(needed.summary["remedies"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "keys"),
    [
        (600.0, TTN | {"link.acknowledge": True}),
        (600.0, TTN | {"radio.spreading_factor": 12}),
        (5.0, TTN | {"radio.spreading_factor": 12, "link.max_silence": 50}),
    ],
    ids=["downlinks", "time-on-air", "heartbeats"],
)
def test_if_nothing_fits_each_remedy_does(advise, period, keys):
    column = WALK if period > 5 else np.resize(WALK[:3], 900)
    tolerance = 0.1 if period > 5 else 0.5
    over = advise(column, tolerance, period, **keys)
    assert ranking.broken_budgets(best_of(over)) and over.summary["remedies"]
    assert any("The Things Network allows" in text for text in over.summary["warnings"])
    for remedy in over.summary["remedies"]:
        assert remedy in over.summary["verdict"]
        asked = {"tolerance": tolerance, "period": period} | keys | following(remedy)
        assert not ranking.broken_budgets(best_of(advise(column, **asked)))


@pytest.mark.slow
def test_a_predictor_that_fits_sooner_than_send_on_delta_is_named(advise, tmp_path):
    over = advise(WAVE, 0.05, 600.0, **TTN, **{"link.acknowledge": True})
    nearest = over.summary["trade_offs"][-1]
    sooner, later = (following(each) for each in (nearest["option"], over.summary["remedies"][0]))
    assert sooner["tolerance"] < later["tolerance"]
    assert f"{nearest['label']} fits with {nearest['option']}." in over.summary["verdict"]
    write_scenario(tmp_path, over.experiment)
    repeated = hushnet.run(tmp_path / "scenario.toml", nearest["overrides"]).summary
    assert not any(each["broken"] for each in repeated["budgets"])


def test_msgpack_over_budget_gets_a_tolerance_that_fits(advise):
    keys = TTN | {"link.format": "msgpack"}
    over = advise(WALK, 0.1, 600.0, **keys)
    option = over.summary["trade_offs"][-1]["option"]
    assert (
        ranking.broken_budgets(best_of(over)) and f"fits with {option}" in over.summary["verdict"]
    )
    followed = advise(WALK, period=600.0, **keys, **following(option))
    assert not ranking.broken_budgets(best_of(followed))


def test_delay_and_no_acknowledgements_are_shown_when_only_curves_fit(problem_of):
    day = np.round(5 * np.sin(np.arange(600) * np.pi / 48), 2)
    asked = {"families": ["daily-cycle"], "overrides": TTN | {"filter.particles": 20}}
    advice = recommend(problem_of(day, tolerance=(0.1,), sample_time=900.0, **asked))
    assert [each["key"] for each in ranking.candidates(advice.summary["entries"])] == ["curves"]
    options = [each["option"] for each in advice.summary["trade_offs"]]
    assert options == ["--tolerance 0.2", "--max-delay 21600", "--set link.acknowledge=false"]


def test_the_verdict_owns_up_to_lost_samples(advise):
    advice = advise(WALK, **{"link.acknowledge": False, "link.loss": 0.3})
    lost = best_of(advice)["summary"]["samples_lost"]
    assert f"does not hold for {lost} lost samples" in advice.summary["verdict"]


def test_who_insists_on_msgpack_gets_one_of_its_rows(advise):
    advice = advise(WALK, **{"link.format": "msgpack", "radio.profile": "sx1276"})
    assert advice.summary["recommended"] == "send-on-delta"
    assert by_key(advice)["trend"]["reference"]


def test_periodic_has_the_longest_period_that_keeps_the_tolerance(advise):
    column = np.round(WAVE / 5, 2)
    column[[100, 131]] = np.nan
    advice = advise(column, 0.3)
    held_out = column[advice.summary["fitted_steps"] :]

    def holds(period):
        last = held_out[0]
        for step, value in enumerate(held_out):
            last = last if step % period or np.isnan(value) else value
            if abs(value - last) > 0.3 + 1e-12:
                return False
        return True

    periodic = by_key(advice)["periodic"]
    assert periodic["every"] == max(filter(holds, range(1, len(held_out)))) > 5
    assert periodic["summary"]["reconstruction_max_error"] <= 0.3 + 1e-12


def test_lorawan_with_no_network_is_told_of_the_downlinks_that_it_needs(advise):
    advice = advise(WALK, **{"radio.profile": "lorawan"})
    a_day = round(best_of(advice)["summary"]["downlink"]["messages"] * 1440 / 160)
    told = f"about {a_day} downlinks a day, where The Things Network allows 10"
    assert any(told in remark for remark in advice.summary["remarks"])


def test_warnings_cover_the_cell_and_name_only_what_advice_takes(advise):
    keys = {"radio.spreading_factor": 12, "sensor.battery": "cr2032", "link.acknowledge": True}
    summary = advise(WALK[:90], 0.02, 10.0, **TTN, **keys).summary
    pulses, *budgets = (text for text in summary["warnings"] if "rough" not in text)
    assert "capacitor" in pulses
    assert len(budgets) == 3 and all("--tolerance" in text for text in budgets)
    assert not any(key in " ".join(budgets) for key in ("trigger.", "sample_time"))
    assert not any("allows" in note for note in presentation.footnotes(summary))


def test_a_delay_that_the_radio_cannot_keep_gets_one_that_it_can(advise):
    radio = {"radio.profile": "nrf9160-nb-iot"}
    verdict = advise(WALK[:90], **radio, **{"link.max_delay": 1}).summary["verdict"]
    remedy = verdict.partition("This link can keep ")[2].removesuffix(".")
    assert remedy == "--max-delay 4"  # the modem takes 3 s to wake
    assert not best_of(advise(WALK[:90], **radio, **following(remedy)))["late"]


@pytest.mark.parametrize(("radio", "is_told"), [("cc2420", True), ("sx1276", False)])
def test_a_radio_whose_sleep_outweighs_its_traffic_is_named(advise, radio, is_told):
    remarks = advise(WALK[:90], **{"radio.profile": radio}).summary["remarks"]
    assert any("The sleeping radio takes 9" in text for text in remarks) == is_told


def test_a_log_that_is_shorter_than_the_delay_vouches_for_no_budget(advise):
    prompt, patient = (
        advise(WALK, period=0.1, **TTN, **{"link.max_delay": delay}).summary for delay in (0, 60)
    )
    assert "too short to vouch for a delay" in prompt["verdict"]
    assert [
        any("though they seem kept" in text for text in each["warnings"])
        for each in (prompt, patient)
    ] == [False, True]
