"""Every way to build the C sensor. `make test-c` runs this folder, and `make test` does not."""

import json
import runpy
import subprocess
import tomllib

import pytest

from c.driver import SOURCES

CONFIGURATIONS = (FOOTPRINT := runpy.run_path(str(SOURCES / "footprint.py")))["CONFIGURATIONS"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wpedantic", "-Wshadow", "-Werror"]
LIBRARY = [SOURCES / "hushnet.c", SOURCES / "hushnet_serial.c"]


def run(*command, **options):
    subprocess.run(command, check=True, **options)


@pytest.mark.parametrize(
    "compiler",
    ["gcc -O1", "clang -O0", "arm-none-eabi-gcc -mcpu=cortex-m0plus -Os", "avr-gcc -mmcu=avr5 -O0"],
)
def test_each_configuration_builds_without_a_warning(compiler, needs, tmp_path):
    needs(compiler.split()[0])
    for switches, _ in CONFIGURATIONS.values():
        flags = [*STRICT, *FOOTPRINT["definitions"](switches)]
        run(*compiler.split(), *flags, "-c", *LIBRARY, cwd=tmp_path)


def test_the_examples_build_without_a_warning(needs, tmp_path):
    needs("gcc", "arm-none-eabi-gcc")
    settings = [f"BUILD={tmp_path}", f"WARNINGS={' '.join(STRICT)}", "CC=gcc", "CFLAGS=-O1"]
    run("make", "-C", SOURCES, "host", "qemu", *settings)


def test_clang_tidy_finds_nothing(needs):
    needs("clang-tidy")
    files = [*LIBRARY, *SOURCES.glob("examples/replay/*.c"), *SOURCES.glob("examples/host/*.c")]
    flags = ["-std=c99", "-D_DEFAULT_SOURCE", f"-I{SOURCES}", f"-I{SOURCES}/examples/replay"]
    run("clang-tidy", "-quiet", *files, "--", *flags)


def test_the_stack_is_summed_along_the_deepest_calls():
    listing = (
        "0 <a>:\n 0:\tb\tpush\t{r4, lr}\n 2:\tb\tsub\tsp, #16\n"
        " 4:\tf\tbl\t8 <b>\n 6:\tf\tbl\tc <c>\n\n"
        "8 <b>:\n 8:\tb\tpush\t{lr}\n a:\te\tb.n\t8 <b>\n\nc <c>:\n c:\tb\tpush\t{r4, r5, lr}\n"
    )
    assert FOOTPRINT["deepest_stack"](listing) == 8 + 16 + 12


def test_a_cmake_project_links_it_and_a_switch_takes_effect(needs, tmp_path):
    needs("cmake")
    (tmp_path / "main.c").write_text(
        '#include "hushnet.h"\n'
        "int main(void) { static struct hushnet s; "
        "return hushnet_has_joined(&s) + HUSHNET_WITH_DBP + !HUSHNET_WITH_TREND; }\n"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        f'cmake_minimum_required(VERSION 3.13)\nproject(app C)\nadd_subdirectory("{SOURCES}" lib)\n'
        "add_executable(app main.c)\ntarget_link_libraries(app PRIVATE hushnet::hushnet)\n"
    )
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-DHUSHNET_WITH_DBP=OFF")
    run("cmake", "--build", tmp_path / "build")
    run(tmp_path / "build/app")


def test_the_sketch_builds_for_an_arduino_uno(sketch):
    assert sketch.with_suffix(".hex").exists()


def test_the_manifests_have_the_projects_version():
    version = tomllib.loads((SOURCES / "../../pyproject.toml").read_text())["project"]["version"]
    assert json.loads((SOURCES / "library.json").read_text())["version"] == version
    assert f"version={version}\n" in (SOURCES / "library.properties").read_text()
    assert f"VERSION {version} " in (SOURCES / "CMakeLists.txt").read_text()
