"""A few of the twin's seeds. tests/c/toolchain has fifty, under the sanitizers."""

import itertools

import pytest

from c.twin import shadows


@pytest.mark.slow
def test_the_c_sensor_sends_what_the_python_sensor_sends(program):
    for _, shadow in itertools.islice(shadows(), 6):
        shadow.check(program)
