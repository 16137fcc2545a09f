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


@pytest.fixture(scope="session")
def host(tmp_path_factory):
    if not COMPILER:
        pytest.skip("needs a C compiler")
    folder = tmp_path_factory.mktemp("host")
    subprocess.run(["make", "-s", "-C", SOURCES, f"BUILD={folder}", "CFLAGS=-O0"], check=True)
    return folder / "hushnet-c-sensor"


@pytest.fixture(scope="session")
def sketch(tmp_path_factory, needs):
    """The example sketch, built for an Arduino Uno."""
    needs("arduino-builder", "avr-gcc")
    libraries, folder = map(tmp_path_factory.mktemp, ("libraries", "sketch"))
    (libraries / "hushnet").symlink_to(SOURCES)
    places = ["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"]
    places += ["-tools", "/usr/bin", "-libraries", libraries, "-build-path", folder]
    # Debian's core uses DECIMAL_DIG, which its own compiler defines only for C.
    board = ["-fqbn", "arduino:avr:uno", "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"]
    source = SOURCES / "examples/AnalogPin/AnalogPin.ino"
    subprocess.run(["arduino-builder", *places, *board, source], check=True)
    return folder / "AnalogPin.ino.elf"
