import pytest

from processes import Bench


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture
def minimal_sensor(request):
    return request.config.rootpath / "examples" / "minimal_sensor.py"
