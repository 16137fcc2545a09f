"""A stored study resumes only under its id, so the ids that release 0.1.0 gave never change."""

import subprocess
import sys

import pytest

from hushnet.studies.paper.design import QUICK
from hushnet.studies.sweep.combinations import make_sweep

PROGRAM = """
import importlib.metadata
real = importlib.metadata.version
importlib.metadata.version = lambda name: "9.9.9" if name == "hushnet" else real(name)

from hushnet.studies.paper.design import FULL, QUICK
from hushnet.studies.sweep.combinations import make_sweep
print(make_sweep("ungm", {"trigger.delta": [1, 2]}, {"steps": 50}).id, QUICK.id, FULL.id)
"""


@pytest.mark.slow
def test_a_later_release_gives_studies_their_released_ids():
    ids = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split()
    assert ids == ["7caa47ecb3163ca7", "4b8ef9981bced6ff", "31f027334acf00e0"]


def test_a_paper_run_has_its_released_name_only_if_it_is_the_same_run():
    names = set(QUICK.jobs())
    assert {
        "exact-trigger/2.5/exact/analytic/None/1",
        "trigger/7.5/auxiliary/monte-carlo/400/1",
        "exact/12.0/exact/analytic/None/1",
        "particles/2.5/bootstrap/analytic/25/5",
    } <= names
    assert "rate/0.0/bootstrap/analytic/100/1" not in names  # released on one trajectory for all Δ
    assert "trials/7.5/auxiliary/monte-carlo/400/1/3000" in names


def test_reading_all_rows_as_one_series_keeps_a_sweeps_id(tmp_path):
    log = tmp_path / "site.csv"
    log.write_text("device,y\n" + "".join(f"a,{k}\n" for k in range(9)))

    def id_with(**keys):
        source = {"file": log, "column": "y", **keys}
        return make_sweep({"source": source}, {"trigger.delta": [1, 2]}, {}).id

    assert id_with(where={"device": "*"}) == id_with()
