import gc
import json
import os
import sys

import pytest
import structlog

from hushnet.cli import main

# As the command does. Idle BLAS threads spin, on the core that another test worker needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare every later collection of garbage the walk through all that is imported."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_log_level():
    """A command that ran in this process must not leave its log level to the next test."""
    before = structlog.get_config() if structlog.is_configured() else None
    yield
    structlog.configure(**before) if before else structlog.reset_defaults()


@pytest.fixture
def command(bench, monkeypatch, capsys):
    """Runs hushnet in this process, and returns what it printed: parsed if JSON, and stderr."""
    monkeypatch.chdir(bench.folder)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments, status=0, report=False):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["hushnet", *map(str, arguments)])
            if not report:
                patch.setattr("hushnet.reports.write_report", lambda folder: folder)
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return json.loads(out) if out and "--json" in arguments else out, err

    return run
