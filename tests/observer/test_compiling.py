"""The cache of machine code, and the switch that checks bounds."""

import itertools
import os
import signal
import subprocess
import sys

import pytest

import hushnet
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.kernels import bound_model, cache
from hushnet_observer.kernels.on_demand import ON_DEMAND
from hushnet_observer.models import build_model
from hushnet_observer.offline import estimate
from hushnet_protocol.geometry import Geometry

STRAY = """
import sys
from hushnet_observer.kernels.arrays import Rows, zeros
from hushnet_observer.kernels.primitives import rows_from
from hushnet_observer.kernels.jit import EntryPoint
from hushnet_observer.kernels.structs import struct

@struct
class Table:
    rows: Rows
    last: float

@EntryPoint
def poke(table: Table) -> None:
    table.rows[1][5] = table.rows[2, 2] = 7.0
    table.last = {read}

table = Table()
table.rows = zeros(3, 3)
poke(table)
print(table.last)
"""


def test_the_cache_key_follows_every_kernel_and_all_that_kernels_import(tmp_path, monkeypatch):
    files = {
        "kernels/step.py": "from hushnet_toy.middle import x",
        "kernels/apart.py": "from hushnet_toy import (\n    limits as most,\n)",
        "limits.py": "",
        "middle.py": "def f():\n    import hushnet_toy.deep",
        "deep.py": "",
        "server.py": "from hushnet_toy.middle import x",
    }
    root = tmp_path / "hushnet_toy"
    (root / "kernels").mkdir(parents=True)
    for name, text in files.items():
        (root / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in files.items():
        before = cache.cache_key(root / "kernels")
        (root / name).write_text(text + "\nx = 2")
        assert (cache.cache_key(root / "kernels") != before) == (name != "server.py"), name


def test_the_box_test_of_the_protocol_is_among_the_sources():
    assert ("hushnet_protocol", "geometry.py") in {path.parts[-2:] for path in cache.sources()}


def test_the_cache_moves_or_is_dropped_where_it_cannot_be_written(tmp_path, monkeypatch):
    blocked = tmp_path / "file"
    blocked.touch()
    monkeypatch.setattr(cache, "_KERNELS", blocked)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert cache.cache_directory.__wrapped__().parent == tmp_path / "user"
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    assert cache.cache_directory.__wrapped__() is None


def test_code_is_compiled_again_only_if_its_file_its_source_or_the_processor_changed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(cache, "cache_directory", lambda: tmp_path)
    monkeypatch.setattr(cache, "_circumstances", cache._circumstances.__wrapped__)
    source, compilations = tmp_path / "source.py", itertools.count(1)

    def code():
        return cache.cached_code("f", str(source), lambda: b"code %d" % next(compilations))

    assert (code(), code()) == (b"code 1", b"code 1")
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert (code(), code()) == (b"code 2", b"code 2")
    source.write_text("x = 1")
    assert code() == b"code 3"
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert code() == b"code 4"


def test_a_kernel_is_compiled_when_first_reached_and_an_interruption_there_spoils_nothing(
    monkeypatch,
):
    def summary(**keys):
        settings = FilterSettings(kind="bootstrap", particles=50, **keys)
        estimator = make_estimator(build_model("ungm", {}), settings, Geometry.of((2.5,)), 1)
        return estimate(estimator, "innovation", 30).summary

    def interrupt(number):
        raise KeyboardInterrupt

    expected = summary(likelihood="monte-carlo")
    for each in ON_DEMAND:
        each.slot.address = 0
    with monkeypatch.context() as patch:
        patch.setattr(bound_model, "provide", interrupt)
        assert summary() != expected
        with pytest.raises(KeyboardInterrupt):
            summary(likelihood="monte-carlo")
    assert summary(likelihood="monte-carlo") == expected
    assert sum(bool(each.slot.address) for each in ON_DEMAND) == 1


@pytest.mark.slow
def test_a_run_with_a_warm_cache_and_no_report_loads_no_heavy_library(tmp_path):
    hushnet.run("ungm", {"steps": 20})
    command = [sys.executable, "-Ximporttime", "-m", "hushnet", "run", "ungm", "--set=steps=20"]
    done = subprocess.run(
        [*command, "--no-report", "--out", tmp_path], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"numba", "scipy", "pandas", "matplotlib"}
    assert (tmp_path / "baseline.json").exists() and not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("read", "complaint"),
    [
        ("table.rows[0][8]", None),
        ("table.rows[0, 3]", "index 3 is out of bounds for size 3"),
        ("table.rows[1][-1]", "index -1 is out of bounds for size 6"),
        ("rows_from(table.rows, 2)[1, 0]", "index 0 is out of bounds for size 0"),
    ],
)
@pytest.mark.slow
def test_with_bounds_checks_a_stray_index_ends_the_process(tmp_path, read, complaint):
    (tmp_path / "stray.py").write_text(STRAY.format(read=read))
    environment = os.environ | {"HUSHNET_CHECK_BOUNDS": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "stray.py"]
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    expected = (-signal.SIGABRT, "", f"poke: {complaint}\n") if complaint else (0, "7.0\n", "")
    assert (ended.returncode, ended.stdout, ended.stderr) == expected


@pytest.mark.slow
def test_numba_disable_jit_is_refused_in_one_line(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "hushnet", "run", "heavy-tailed"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("hushnet: NUMBA_DISABLE_JIT is set")
