import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from c.driver import COMPILER, SOURCES, Puppet, build


@pytest.fixture(scope="session")
def needs():
    def skip_without(*tools):
        if absent := [each for each in tools if not shutil.which(each)]:
            pytest.skip(f"needs {', '.join(absent)}")

    return skip_without


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    if not COMPILER:
        pytest.skip("needs a C compiler")
    return build(tmp_path_factory.mktemp("driver"))


@pytest.fixture
def puppet(program):
    yield (sensor := Puppet(program))
    sensor.close()


@pytest.fixture(scope="session")
def firmware(tmp_path_factory, needs):
    """The variables with which the scripts in examples/qemu find a fresh build, and hushnet."""
    needs("arm-none-eabi-gcc", "qemu-system-arm")
    folder = tmp_path_factory.mktemp("firmware")
    subprocess.run(["make", "-s", "-C", SOURCES, "qemu", f"BUILD={folder}"], check=True)
    hushnet = Path(sys.executable).with_name("hushnet")
    return {"FIRMWARE": str(folder / "microbit.elf"), "HUSHNET": str(hushnet)}
