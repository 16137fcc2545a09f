"""The release's commands, options, scenario keys, routes and Python names are still there.

The summary keys of runs, comparisons and sweeps are checked with their values, in other files.
"""

import http.client
import json
import shutil
import tomllib
from urllib.parse import urlsplit

import openpyxl
import pytest

import hushnet
from processes import HUSHNET, PATIENCE, SENSOR, wait_for
from released import commands
from released.commands import options_in
from released.stored_files import STORED, assert_kept, assert_keys_kept, read_json, read_table

pytestmark = pytest.mark.slow


SURFACE = read_json(STORED / "surface.json")


def test_python_names_are_kept():
    assert set(SURFACE["python"]) <= set(hushnet.__all__)
    assert all(callable(getattr(hushnet, name)) for name in SURFACE["python"])


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_a_command_keeps_its_options(bench, command):
    program, *name = command.split()
    process = bench.start(*(HUSHNET if program == "hushnet" else SENSOR), *name, "--help")
    process.ends()
    released, today = SURFACE["commands"][command], options_in(process.said)
    if command == "hushnet observer":  # a limit may be raised, since all that fitted still fits
        limit, before = today["--max-sensors"], released["--max-sensors"]["default"]
        assert int(limit["default"]) >= int(before)
        limit["default"] = before
    assert_kept(released, today, unpinned=["required"])
    for flag, option in today.items():
        assert not option["required"] or released.get(flag, {}).get("required"), flag


def test_an_empty_scenario_keeps_its_defaults(tmp_path):
    hushnet.run({}, {"steps": 2}, out=tmp_path)
    resolved = tomllib.loads((tmp_path / "scenario.toml").read_text())
    quick = {"filter.particles": 1, "trigger.rule": "send-on-delta", "trigger.delta": 1000}
    assert_kept(SURFACE["defaults"], resolved | {"steps": hushnet.run({}, quick).summary["steps"]})


@pytest.mark.parametrize("suffix", ["txt", "xlsx"])
def test_the_keys_for_reading_a_log_are_kept(tmp_path, suffix):
    """The other keys that have no default are set in cases.py."""
    log = tmp_path / f"log.{suffix}"
    if suffix == "txt":
        lines = ["a note", "Tid;Värme", "01/02/24;1,5", "02/02/24;-1", "03/02/24;3,5"]
        log.write_text("\n".join(lines), encoding="cp1252")
        keys = {"date_order": "dmy", "decimal": ",", "separator": ";"}
        keys |= {"header_line": 2, "encoding": "cp1252"}
    else:
        book = openpyxl.Workbook()
        sheet = book.create_sheet("Second")
        for row in (("Tid", "Värme"), (0, 1.5), (1, -1), (2, 3.5)):
            sheet.append(row)
        book.save(log)
        keys = {"sheet": "Second", "time_unit": "d"}
    source = {"file": log, "column": "Värme", "time_column": "Tid", "missing": [-1], **keys}
    result = hushnet.run({"model": {"name": "local-level"}, "source": source}, out=tmp_path / "out")
    assert result.steps["y_0"].fillna(0).tolist() == [1.5, 0, 3.5]
    assert tomllib.loads((result.folder / "scenario.toml").read_text())["sample_time"] == 86_400


def test_advice_keeps_its_summary_keys_and_columns(bench, command):
    """An optimiser fits the model, so the values may differ between processors."""
    shutil.copytree(STORED / "inputs", bench.folder / "inputs")
    command(*commands.ADVISE, "--out=out")
    for read, name in ((read_json, "summary.json"), (read_table, "reconstruction.csv")):
        assert_keys_kept(read(STORED / "advice" / name), read(bench.out / name))


def test_the_live_page_keeps_its_routes(bench):
    shutil.copytree(STORED / "paused", bench.out)
    observer = bench.observer(commands.PAUSED, "--web", "--web-port=0")
    port = urlsplit(observer.says(r"http://127\.0\.0\.1:\d+")[0]).port

    def get(route, media_type):
        """The body, which is empty while the observer has none ready."""
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        connection.request("GET", route)
        response = connection.getresponse()
        body = response.read()
        connection.close()
        if response.status != 204:
            assert response.status == 200, route
            assert media_type in response.headers["Content-Type"], route
        return body

    def data(route):
        return json.loads(wait_for(lambda: get(route, "application/json"), route))

    assert get("/", "text/html")
    assert get("/plotly.min.js", "javascript")
    summary = read_json(STORED / "paused" / "sensor" / "summary.json")
    roster, view = data("/api/sensors"), data("/api/sensors/sensor?channel=0&state=0")
    assert [entry[:3] for entry in roster["sensors"]] == [["sensor", "offline", summary["steps"]]]
    assert "format" in roster and "format" in view
    assert_kept(summary, view["summary"])
