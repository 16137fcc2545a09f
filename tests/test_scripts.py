"""Scripts that no other test runs must at least keep up with the code that they import."""

import runpy
import sys
from unittest import mock

import pytest

from beliefs import ROOT


def test_the_fuzzers_seeds_encode_and_decode(monkeypatch):
    monkeypatch.setitem(sys.modules, "atheris", mock.MagicMock())
    fuzzer = runpy.run_path(str(ROOT / "tests/fuzz_decoder.py"))
    seeds = fuzzer["seeds"]()
    assert len(set(seeds)) > 20
    for seed in seeds:
        fuzzer["decode_every_way"](seed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.stem)
def test_a_benchmark_imports(path, monkeypatch):
    monkeypatch.setattr("os.sched_setaffinity", lambda *_: None, raising=False)
    monkeypatch.syspath_prepend(path.parent)
    assert runpy.run_path(str(path))["__doc__"]
