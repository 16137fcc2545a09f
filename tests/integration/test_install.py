"""hushnet as a user installs it: away from the checkout, from a wheel or from a git URL.

Nothing is downloaded. Each environment borrows its dependencies from the one that runs the tests.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import venv
import zipfile
from contextlib import closing
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from hushnet_observer.kernels.cache import cache_directory
from processes import Bench

pytestmark = pytest.mark.slow


ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [
    ROOT / each for each in PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def requirements(name):
    lines = (ROOT / name).read_text().splitlines()
    return [Requirement(line) for line in lines if line and not line.startswith("#")]


def source_files():
    """What must be installed: each file's name there, and its path in the checkout."""
    places = {package.name: package for package in PACKAGES}
    places["hushnet/shipped"] = ROOT / "scenarios"
    return {
        f"{name}/{path.relative_to(folder)}": path
        for name, folder in places.items()
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and path.name != ".DS_Store"
    }


class Environment:
    """A virtual environment with hushnet in it, and nothing else until it borrows."""

    def __init__(self, folder, source):
        venv.create(folder, symlinks=True)
        self.folder, self.bin = folder, folder / "bin"
        self.site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
        # Only pip and the build backend may be seen, or pip would find hushnet installed already.
        tools = ["pip", "hatchling", *(Requirement(r).name for r in self._needs("hatchling"))]
        borrowed = self.borrow(tools)
        flags = [
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--no-compile",
            "--no-cache-dir",
        ]
        run(self.bin / "python", "-m", "pip", "install", *flags, source, cwd=folder)
        for link in borrowed:
            link.unlink()

    @staticmethod
    def _needs(name):
        return [line for line in distribution(name).requires if ";" not in line]

    def borrow(self, names):
        links = []
        for package in map(distribution, names):
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                links.append(self.site / top)
                links[-1].symlink_to(package.locate_file(top))
        return links

    def borrow_everything(self):
        """Python does not follow the .pth files of a borrowed folder, so the checkout is unseen."""
        (self.site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def borrow_kernels(self):
        """Compiling them again is slow."""
        if cache := cache_directory():
            kernels = self.site / "hushnet_observer" / "kernels"
            shutil.copytree(cache, kernels / "__pycache__" / cache.name)


@pytest.fixture(scope="module", autouse=True)
def unaided():
    with pytest.MonkeyPatch.context() as patch:
        for name in [*os.environ]:
            if name in (
                "PYTHONPATH",
                "PYTHONDONTWRITEBYTECODE",
                "NUMBA_CACHE_DIR",
            ) or name.startswith(("GIT_", "MAKE")):
                patch.delenv(name)
        yield


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """`build` makes the sdist, and then the wheel from the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return folder


@pytest.fixture(scope="module")
def wheel(dist):
    (path,) = dist.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def git_url(dist):
    """Of the files as they are now, committed or not."""
    (archive,) = dist.glob("*.tar.gz")
    with tarfile.open(archive) as tar:
        tar.extractall(dist, filter="data")
    folder = dist / archive.name.removesuffix(".tar.gz")
    (folder / "PKG-INFO").unlink()
    no_settings = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull}
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Everything"]):
        run(*git, *command, cwd=folder, env=no_settings)
    return f"git+{folder.as_uri()}"


def test_the_wheel_holds_every_source_and_data_file_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = {name for name in names if ".dist-info/" in name}
    assert names - metadata == set(source_files())
    assert any(name.endswith("/LICENSE") for name in metadata)


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_demo_runs_away_from_the_checkout(source, request, tmp_path):
    environment = Environment(tmp_path / "venv", request.getfixturevalue(source))
    environment.borrow_everything()
    environment.borrow_kernels()
    assert [name for name in source_files() if not (environment.site / name).is_file()] == []
    where = "import hushnet; print(hushnet.__file__)"
    found = run(environment.bin / "python", "-c", where, cwd=tmp_path).stdout.strip()
    assert Path(found).is_relative_to(environment.site)

    done = run(environment.bin / "hushnet", "demo", "--set", "steps=50", cwd=tmp_path)

    (folder,) = (tmp_path / "results").iterdir()
    assert json.loads((folder / "summary.json").read_text())["steps"] == 50
    assert "battery" in done.stdout.lower()
    assert (folder / "report.html").is_file()
    assert list((folder / "figures").glob("*.png"))


def test_a_small_device_runs_the_sensor_with_three_packages(wheel, tmp_path):
    device = Environment(tmp_path / "venv", wheel)
    needed = sorted(each.name for each in requirements("sensor/requirements.txt"))
    assert needed == ["msgpack", "pyzmq", "structlog"]
    device.borrow(needed)
    # Even an import that is tried and given up on would find this one, and end the process.
    (device.site / "numpy.py").write_text("import os; os._exit(99)")
    (tmp_path / "samples").write_text("".join(f"{k * k % 17}\n" for k in range(40)))

    with closing(Bench(tmp_path)) as bench:
        observer = bench.observer({}, "--sensors", "1")
        options = ["--connect", bench.address, "--input", "samples", "--name", "small"]
        bench.start(device.bin / "hushnet-sensor", *options).ends()
        observer.ends()
    summary = bench.summary("small")
    assert (summary["sensor"], summary["steps"], summary["complete"]) == ("small", 40, True)

    refused = subprocess.run([device.bin / "hushnet", "demo"], capture_output=True, text=True)
    assert refused.returncode == 1
    assert "--no-deps" in refused.stderr and "Traceback" not in refused.stderr


def test_every_requirement_is_pinned_within_its_range():
    project = PYPROJECT["project"]
    extras = [line for group in project["optional-dependencies"].values() for line in group]
    wanted = [Requirement(line) for line in project["dependencies"] + extras]
    pins = {pin.name: next(iter(pin.specifier)).version for pin in requirements("constraints.txt")}
    for each in wanted:
        if each.name != project["name"]:
            name = canonicalize_name(each.name)
            assert name in pins, f"add {name} to constraints.txt"
            assert pins[name] in each.specifier
    assert set(requirements("sensor/requirements.txt")) <= set(wanted)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_says_which_python_it_needs(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.version_info = (3, 10, 13)")
    done = subprocess.run(
        ["make", "demo", f"PYTHON={sys.executable}"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode != 0
    assert "needs Python 3.11 or newer" in done.stderr
    assert not (tmp_path / ".venv").exists()
