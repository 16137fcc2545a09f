import shutil

import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.runs.baseline import write_baseline


@pytest.fixture(scope="package")
def drawn(tmp_path_factory):
    """A short run of the benchmark, with its baseline and its report. Not to be changed."""
    folder = tmp_path_factory.mktemp("drawn")
    hushnet.run("ungm", {"steps": 600, "filter.particles": 100}, out=folder)
    write_baseline(folder)
    write_report(folder)
    return folder


@pytest.fixture
def stored(drawn, tmp_path):
    """A copy of that run, with no report."""
    report = shutil.ignore_patterns("report.html", "figures")
    return shutil.copytree(drawn, tmp_path / "run", ignore=report)
