import shutil

import pytest

from processes import Bench
from released.stored_files import STORED


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture
def stored(tmp_path):
    """A copy of the release's files, which a test may change."""
    return shutil.copytree(STORED, tmp_path / "stored")
