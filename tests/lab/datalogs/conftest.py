import pytest

from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.reader import read_log


@pytest.fixture
def read(tmp_path):
    """Read a text or bytes as a log, with options spelled as flags."""

    def read(content, *columns, sample_time=None, **options):
        path = tmp_path / "site.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(
            path,
            columns,
            ReadOptions(**options),
            sample_time=sample_time,
            spell=lambda name: "--" + name.replace("_", "-"),
        )

    return read
