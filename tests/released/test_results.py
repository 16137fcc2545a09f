"""Today's events, bytes, energy, estimates and fingerprints are those of the release."""

import pytest

from released import commands, wire
from released.cases import CASES, record_of, run_case
from released.stored_files import STORED, assert_kept, read_json, read_table

pytestmark = pytest.mark.slow


RESULTS = STORED / "results"


@pytest.mark.parametrize("name", CASES)
def test_a_scenario_gives_the_released_result(name):
    case = CASES[name]
    assert_kept(read_json(RESULTS / f"{name}.json"), record_of(run_case(case)), case.unpinned)


def test_released_settings_keep_their_fingerprint(bench):
    assert wire.fingerprints(bench, CASES) == read_json(RESULTS / "fingerprints.json")


def test_estimation_only_gives_the_released_results(bench, command):
    command(*commands.ESTIMATION, "--out=out")
    assert_kept(read_table(RESULTS / "estimation-only.csv"), read_table(bench.out / "runs.csv"))


def test_a_comparison_gives_the_released_results(bench, command):
    def by_strategy(folder):
        summary, table = read_json(folder / "summary.json"), read_table(folder / "compare.csv")
        rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        return summary | {
            "entries": {entry["key"]: entry for entry in summary["entries"]},
            "rows": {row["strategy"]: row for row in rows},
        }

    command(*commands.COMPARE, "--out=out")
    # A new strategy may be the cheapest, and sentences may be reworded.
    unpinned = ("cheapest", "verdict", "remarks", "label")
    assert_kept(by_strategy(STORED / "comparison"), by_strategy(bench.out), unpinned)
