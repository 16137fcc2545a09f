"""The rows on the compact wire, what each gives up, and the user's limits on delay and loss."""

from pathlib import Path

import pytest

import hushnet
from hushnet.scenario.experiment import Experiment
from hushnet.studies.compare.contenders import contenders_for, usual_contenders
from hushnet.studies.compare.matching import Match

WALK = {
    "steps": 60,
    "sample_time": 2,
    "model": {"name": "local-level", "q": 0.04, "r": 0.01},
    "filter": {"kind": "kalman"},
    "trigger": {"delta": 0.3},
    "horizon": {"limit": 8},
}
COMPACT = ["send-on-delta-compact", "dbp", "trend", "coverage-compact"]
DOZING = ["send-on-delta-dozing", "coverage-dozing"]
DELAYED = ["send-on-delta-delayed", "always-batched"]
UNANSWERED = "send-on-delta-unacknowledged"


def compared(overrides, scenario=WALK, **options):
    summary = hushnet.compare(scenario, overrides, **options).summary
    return summary, {entry["key"]: entry for entry in summary["entries"]}


def energy(entry):
    return entry["summary"]["energy_j"]


@pytest.mark.parametrize(
    ("overrides", "prompt"),
    [
        ({}, COMPACT + DOZING),
        ({"link.format": "compact"}, ["dbp", "trend", *DOZING]),
        ({"link.format": "compact", "link.doze": True}, ["dbp", "trend"]),
        ({"radio.profile": "lorawan", "sample_time": 600}, COMPACT),
        ({"radio.profile": "esp32", "sample_time": 60}, COMPACT),
    ],
    ids=str,
)
def test_a_row_is_added_only_where_it_differs(overrides, prompt):
    added = contenders_for(Experiment.load(WALK, overrides)).keys() - usual_contenders().keys()
    assert added == {*prompt, *DELAYED, UNANSWERED}


def test_where_periodic_sampling_joins_it_is_what_is_batched():
    contenders = contenders_for(Experiment.load(WALK), Match.rate)
    assert "always-batched" not in contenders
    assert contenders["periodic-batched"].overrides == {
        "trigger.rule": "periodic",
        "link.format": "compact",
        "link.max_delay": 30,
    }


def test_rows_outside_the_limits_are_shown_and_not_ranked():
    result = hushnet.compare(WALK)
    summary, table = result.summary, result.table.set_index("strategy")
    outside = table[table["within_limits"] == 0]
    assert outside["gives_up"].to_dict() == {
        **dict.fromkeys(DELAYED, "promptness (up to 30 s of delay)"),
        UNANSWERED: "sending a lost sample again",
    }
    inside = table.drop(outside.index)
    assert set(inside["gives_up"]) == {"nothing"} and inside["delay_max_s"].max() < 0.01
    assert table["delay_max_s"]["always-batched"] == pytest.approx(28, abs=0.01)
    assert summary["cheapest"] == inside["energy_j"].idxmin() != table["energy_j"].idxmin()
    assert not set(summary["tied"]) & set(outside.index) and summary["warnings"] == []
    saving = 1 - table["energy_j"][DELAYED[0]] / inside["energy_j"].min()
    assert f"{saving:.0%} with send-on-delta, delayed" in summary["remarks"][0]


@pytest.mark.parametrize(
    "overrides",
    [
        {"link.max_delay": 60},
        {"link.acknowledge": False, "link.listen_every": 8},
        {"link.doze": True},
        {"trigger.rule": "trend"},
        {"trigger.rule": "dbp", "link.max_delay": 9, "link.acknowledge": False},
    ],
    ids=str,
)
@pytest.mark.slow
def test_settings_that_a_run_refuses_are_compared_stored_and_repeated(overrides, tmp_path):
    with pytest.raises(hushnet.InputError, match="needs the compact wire"):
        hushnet.run(WALK, overrides)
    summary, entries = compared(overrides, out=tmp_path)
    assert summary["warnings"] == [] and hushnet.compare(tmp_path).summary == summary
    assert ("scenario" in entries) == (len(overrides) == 3)
    for entry in entries.values():
        assert energy(entry) == hushnet.run(tmp_path, entry["overrides"]).summary["energy_j"]
    assert entries["send-on-delta"]["gives_up"] == "nothing"


def test_a_delay_limit_ranks_the_delayed_rows_and_leaves_the_others_prompt():
    summary, entries = compared({"link.max_delay": 60})
    assert summary["cheapest"] == "send-on-delta-delayed"
    assert summary["limits"] == {"max_delay_s": 60, "acknowledge": True}
    assert entries["always-batched"]["summary"]["delay_max_s"] == pytest.approx(58, abs=0.01)
    assert entries["precompute"]["summary"] == hushnet.run(WALK).summary
    assert [key for key in entries if not entries[key]["within_limits"]] == [UNANSWERED]


def test_a_prompt_row_that_is_late_is_unfit_too():
    # An event is on the air for 2.8 ms on the compact wire, and for over 3.1 ms in msgpack.
    summary, entries = compared({"link.max_delay": 0.003})
    unfit = summary["contests"]["energy_j"]["unfit"]
    assert entries["precompute"]["late"] and "precompute" in unfit
    assert entries[summary["cheapest"]]["summary"]["delay_max_s"] <= 0.003


@pytest.mark.slow
def test_where_every_row_is_flawed_one_outside_the_limits_still_does_not_lead():
    _, entries = compared({"radio.duty_cycle": 0.5})
    limit = 1.01 * entries["send-on-delta-delayed"]["summary"]["budgets"][0]["used"] / 3600
    summary, entries = compared({"radio.duty_cycle": limit})
    assert not entries["send-on-delta-delayed"]["summary"]["duty_cycle_broken"]
    assert entries[summary["cheapest"]]["within_limits"]
    assert "even the cheapest breaks the duty cycle" in summary["warnings"][0]


def test_losses_that_the_user_accepts_are_a_warning_and_no_flaw():
    summary, entries = compared({"link.acknowledge": False, "link.loss": 0.3})
    lost = entries[UNANSWERED]["summary"]["samples_lost"]
    assert lost and summary["cheapest"] == UNANSWERED
    (warning,) = summary["warnings"]
    assert warning.startswith(f"send-on-delta, no acks: {lost} samples were lost")


def test_the_local_predictor_stays_on_msgpack_and_says_so():
    summary, entries = compared({"link.doze": True})
    assert [key for key in entries if entries[key]["wire"] == "msgpack"] == ["local-predictor"]
    dozing = {"link.format": "compact", "link.doze": True}
    assert entries["precompute"]["summary"] == hushnet.run(WALK, dozing).summary
    assert any("local predictor: it runs only on msgpack" in text for text in summary["remarks"])


@pytest.mark.slow
def test_weighted_boxes_rule_out_the_compact_rows_in_one_remark():
    keys = {"steps": 20, "filter.particles": 20, "trigger.F": [[1, 1], [0, 1]]}
    summary, entries = compared(keys, "two-channel")
    assert [key for key in entries if entries[key]["summary"]] == list(usual_contenders())
    assert entries["trend"]["reason"] == "the compact wire does not carry trigger.F"
    assert sum("trigger.F" in text for text in summary["remarks"]) == 1


@pytest.mark.slow
def test_the_terminal_and_the_report_say_what_each_row_gives_up(command):
    keys = ["--set=steps=40", "--set=link.max_delay=60", "--seeds=3", "--out=out"]
    said, _ = command("compare", "random-walk", *keys, report=True)
    page, lines = Path("out/report.html").read_text(), said.splitlines()
    for title, first in {
        "On msgpack, giving up nothing": "send everything",
        "On the compact wire, giving up nothing": "send-on-delta, compact",
        "On the compact wire, giving up promptness (up to 60 s of delay)": "send-on-delta, delayed",
        "On the compact wire, giving up sending a lost sample again: outside your limits": (
            "send-on-delta, no acks"
        ),
    }.items():
        assert lines[lines.index(title) + 1].startswith(first) and title in page
    assert max(map(len, lines[: lines.index("Means over 3 seeds.")])) <= 100
    assert ">unranked<" in page
    contest = hushnet.load("out").summary["contests"]["energy_j"]
    assert contest["unfit"] == [UNANSWERED] and contest["confidence"] == 1 - (1 - 0.95) / 14


def on_two_columns(tmp_path, rows):
    (log := tmp_path / "log.csv").write_text("a,b\n" + "".join(f"{row}\n" for row in rows))
    model = {"name": "linear", "A": [1, 1], "C": [[1, 0], [0, 1]]}
    return WALK | {"model": model, "source": {"file": log, "column": ["a", "b"]}}


def test_a_row_cannot_win_by_dropping_samples_that_lack_a_channel(tmp_path):
    rows = ["0,0"] + [f"{7 * k % 11}," for k in range(59)]
    summary, entries = compared({}, on_two_columns(tmp_path, rows))
    best, dropping = entries[summary["cheapest"]], entries["send-on-delta"]
    assert energy(dropping) < energy(best) and best["wire"] == "compact"
    assert dropping["gives_up"] == "samples that lack a channel"
    assert any("but drops samples" in text for text in summary["remarks"])


def test_a_log_with_no_whole_row_is_compared_on_the_compact_wire(tmp_path):
    _, entries = compared({"link.format": "compact"}, on_two_columns(tmp_path, ["1,", ",2"] * 10))
    assert "lacks a channel" in entries.pop("local-predictor")["reason"]
    assert all(entry["summary"] for entry in entries.values())
