"""Make everything in stored/ with an installed release 67e03bc. It takes about two minutes.

From the repository's root:

    git worktree add ../release 67e03bc && make -C ../release setup
    PYTHONPATH=tests ../release/.venv/bin/python -m released.make_fixtures [PART ...]

Run it only to add a fixture, and never with a later hushnet: the files are worth having because
the release wrote them. To correct a wrong result, edit that value, and say why in the commit.

The folders are as the release left them, except that reports, figures and the paper's journal are
left out, and that the advice's path to its log is made relative. inputs/pendulum.py is not made
here, and must not change.

No fixture may hang on the last bit. To check a new one, run the tests with the release under other
rounding, here that of an x86-64 processor without AVX and FMA:

    NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=$(mktemp -d) OPENBLAS_CORETYPE=Nehalem \\
    NPY_DISABLE_CPU_FEATURES=X86_V3 GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA \\
    ../release/.venv/bin/pytest tests/released
"""

import json
import re
import shutil
import signal
import sys
import tempfile
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import hushnet
from processes import HUSHNET, SENSOR, Bench, as_settings, wait_for
from released import commands, record_wire, wire
from released.cases import CASES, record_of, run_case
from released.commands import options_in, run_command
from released.stored_files import INPUTS, STORED, read_json

RUNS_BEFORE_STOP = 3
NEAREST_TO_EDGE = 1e-6


def make_inputs():
    """Ten hours of the example log, with missing samples and a jump."""
    with new_bench() as bench:
        run_command(bench, "example-log", "site.csv")
        rows = [line.split(",") for line in (bench.folder / "site.csv").read_text().split("\n")]
    lines = ["Time,Temp"]
    for step, (time, temperature, _) in enumerate(rows[2:302]):
        cell = str(float(temperature) + 3 * (step >= 110))
        cell = "" if step in (40, 41, 42, 43, 150) else "-9999" if step == 75 else cell
        lines.append(f"{time},{cell}")
    (INPUTS / "site.csv").write_text("\n".join(lines) + "\n")


def make_results():
    with new_bench() as bench:
        fingerprints = wire.fingerprints(bench, CASES)
        run_command(bench, *commands.ESTIMATION, "--out=out")
        shutil.copy(bench.out / "runs.csv", emptied("results") / "estimation-only.csv")
    write_json(STORED / "results" / "fingerprints.json", fingerprints)
    for name, case in CASES.items():
        result = run_case(case)
        check_edges(result.steps, case.settings.get("trigger.F"))
        write_json(STORED / "results" / f"{name}.json", record_of(result))


def make_runs():
    model = {"model.file": str(INPUTS / "pendulum.py"), "trigger.delta": 0.08, "horizon.limit": 20}
    for name, settings in (("run", {}), ("model-run", model)):
        with new_bench() as bench:
            run_command(bench, "run", "ungm", *commands.SMALL, *as_settings(settings), "--out=out")
            run_command(bench, "particles", "out", "--step=45")
            keep(bench.out, name)


def make_studies():
    for name, command in (("comparison", commands.COMPARE), ("sweep", commands.SWEEP)):
        with new_bench() as bench:
            run_command(bench, *command, "--out=out")
            keep(bench.out, name)
    with new_bench() as bench:
        journal = bench.out / "journal.jsonl"
        sweep = bench.start(*HUSHNET, *commands.SWEEP, "--out=out")
        wait_for(
            lambda: journal.exists() and journal.read_text().count("\n") >= RUNS_BEFORE_STOP, "runs"
        )
        sweep.send_signal(signal.SIGINT)
        sweep.ends(130)
        finished = read_json(bench.out / "summary.json")["runs"]["finished"]
        assert finished == RUNS_BEFORE_STOP, "the sweep was stopped too late; try again"
        keep(bench.out, "stopped-sweep")


def make_paper():
    with new_bench() as bench:
        run_command(bench, "paper", "--quick", "--out=out")
        (bench.out / "journal.jsonl").unlink()  # 660 kB, and no report reads it
        keep(bench.out, "paper")


def make_advice():
    with new_bench() as bench:
        shutil.copytree(INPUTS, bench.folder / "inputs")
        run_command(bench, *commands.ADVISE, "--out=out")
        scenario = bench.out / "scenario.toml"
        scenario.write_text(scenario.read_text().replace(str(bench.folder), ".."))
        check_edges(hushnet.run(scenario).steps)
        keep(bench.out, "advice")


def make_paused():
    """A restarted sensor has no box, so it is paused where its boxes had run out in any case."""
    samples = INPUTS / "samples.txt"
    table = hushnet.run("ungm", commands.PAUSED | {"steps": 60}).steps
    pause = table.index[(table["forced"] == 1) & (table["k"] >= 25)][0]
    with new_bench() as bench:
        samples.write_text(run_command(bench, "samples", "ungm", "--set=steps=60"))
        cut = bench.folder / "cut.txt"
        cut.write_text("\n".join([*samples.read_text().split("\n")[:pause], "a bad line pauses"]))
        for path, status, name in ((cut, 2, "paused"), (samples, 0, "paused-then-resumed")):
            observer = bench.observer(commands.PAUSED)
            bench.sensor(path).ends(status)
            observer.send_signal(signal.SIGINT)
            observer.ends()
            keep(bench.out, name)


def make_wire():
    folder = emptied("wire")
    for strategy in record_wire.EXCHANGES:
        with new_bench() as bench:
            exchange = record_wire.record_exchange(bench, strategy)
            write_json(folder / f"{strategy}.json", exchange)
    with new_bench() as bench:
        killed, uninterrupted = bench.folder / "killed", bench.folder / "uninterrupted"
        write_json(folder / "rejoin.json", record_wire.record_kill(bench, killed, uninterrupted))
        keep(killed, "killed")
        keep(uninterrupted, "never-killed")


def make_surface():
    with new_bench() as bench:
        overview = run_command(bench, "--help")
        names = re.findall(r"(?m)^  ([a-z-]+) ", overview.partition("Commands:")[2])
        pages = {f"hushnet {name}": run_command(bench, name, "--help") for name in names}
        sensor = bench.start(*SENSOR, "--help")
        sensor.ends()
        pages |= {"hushnet": overview, "hushnet-sensor": sensor.said}
        hushnet.run({}, out=bench.out)
        surface = {
            "python": hushnet.__all__,
            "commands": {command: options_in(page) for command, page in pages.items()},
            "defaults": tomllib.loads((bench.out / "scenario.toml").read_text()),
        }
    write_json(STORED / "surface.json", surface)


PARTS = {
    "inputs": make_inputs,
    "results": make_results,
    "runs": make_runs,
    "studies": make_studies,
    "paper": make_paper,
    "advice": make_advice,
    "paused": make_paused,
    "wire": make_wire,
    "surface": make_surface,
}


@contextmanager
def new_bench():
    with tempfile.TemporaryDirectory() as folder, closing(Bench(Path(folder).resolve())) as bench:
        yield bench


def emptied(name):
    shutil.rmtree(STORED / name, ignore_errors=True)
    (STORED / name).mkdir()
    return STORED / name


def keep(folder, name):
    drawn = shutil.ignore_patterns("report.html", "figures")
    shutil.copytree(folder, emptied(name), ignore=drawn, dirs_exist_ok=True)
    for path in (STORED / name).rglob("*.*"):
        assert tempfile.gettempdir().encode() + b"/" not in path.read_bytes(), f"{path} has a path"


def check_edges(steps, weights=None):
    """Rounding decides whether a sample on its box's edge is sent, so no fixture may have one."""
    weighted = steps.filter(regex=r"^y_\d+$").to_numpy()
    if weights:
        weighted = weighted @ list(zip(*weights, strict=True))
    for edge in ("low", "high"):
        distance = abs(weighted - steps.filter(regex=rf"^{edge}_\d+$").to_numpy())
        assert not (distance < NEAREST_TO_EDGE).any(), "a sample lies on the edge of its box"


def write_json(path, data):
    path.write_text(_laid_out(data, "") + "\n")


def _laid_out(data, indent):
    """JSON with a line for each key or turn, and a flat list on one line."""
    inner = indent + " "
    if isinstance(data, dict) and data and len(indent) < 3:
        lines = [f"{json.dumps(key)}: {_laid_out(value, inner)}" for key, value in data.items()]
        return f"{{\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}}}"
    if isinstance(data, list) and data and isinstance(data[0], list):
        return f"[\n{inner}" + f",\n{inner}".join(map(json.dumps, data)) + f"\n{indent}]"
    return json.dumps(data)


if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print("Making", part, flush=True)
        PARTS[part]()
