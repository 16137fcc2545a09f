"""The page in headless browsers, on real observer and sensor processes."""

import json
import signal
import socket
import subprocess
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

import browser
from hushnet.runs.over_zmq import write_samples
from hushnet.runs.table import read_steps
from hushnet.scenario.experiment import Experiment
from hushnet.wording import life_text, scaled, significant, verdict
from hushnet_sensor.samples import format_line
from processes import HUSHNET, Bench

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("running_browser", browser.for_costly_tests(), indirect=True),
]


SETTINGS = {"steps": 60, "filter.particles": 50, "sample_time": 0.05}


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


def url_of(process):
    return process.says(r"Live page: (\S+)\n")[1]


def figures(summary):
    return {
        "samples": f"{summary['events']:,}",
        "bytes": scaled(summary["uplink_bytes"] + summary["downlink_bytes"], "B"),
        "radio": scaled(summary["radio_on_s"], "s"),
        "energy": scaled(summary["energy_j"], "J"),
        "battery": life_text(summary),
        "error": significant(summary["rmse"]),
    }


@pytest.mark.smoke
def test_the_demo_ends_on_its_stored_results(bench, tab):
    out = bench.folder / "<b>demo"
    settings = ["--set=steps=16", "--set=horizon.limit=3"]
    demo = bench.start(*HUSHNET, "demo", "--web", "--web-port", 0, "--out", out, *settings)
    url = url_of(demo)
    assert demo.said.startswith("Live page: http://127.0.0.1:")
    demo.says("Ctrl-C")
    tab.open(url)
    tab.until("#status", "finished")
    tab.until("#radio .xtitle", "step")
    run, baseline = (json.loads((out / f"{n}.json").read_text()) for n in ("summary", "baseline"))
    assert tab.text("#verdict") == verdict(run, baseline)
    for key, text in figures(run).items():
        assert tab.text(f"#total-{key} .figure") == text
        assert tab.text(f"#total-{key} .against") == f"against {figures(baseline)[key]}"
    assert tab.text("#folder") == str(out)

    table = read_steps(out)
    assert tab.trace("samples", "forced event")["x"] == table.k[table.forced == 1].tolist() != []
    assert tab.trace("samples", "event")["y"] == table.y_0[table.sent > table.forced].tolist()
    assert tab.trace("estimate", "confirmed")["y"] == table.mean_0.tolist()
    tab.hover("#samples .scatterlayer .trace:last-child .point")
    tab.until("#samples .hovertext", "step")

    tab.resize(browser.PHONE)
    tab.wait(lambda: tab.box("#samples .main-svg")["width"] < 320, "a narrow chart")
    assert not tab.overflows()
    tab.assert_clean()
    demo.send_signal(signal.SIGINT)
    demo.ends(0)
    tab.until("#connection", "Stopped")


def test_several_sensors_stalled_clients_and_a_restart(bench, tab):
    readings = list(Experiment.load("ungm", SETTINGS).readings())
    samples = bench.folder / "samples"
    write_samples(samples, readings)
    observer = bench.observer(SETTINGS, "--web", "--web-port", 0)
    port = urlsplit(url_of(observer)).port
    tab.open(url_of(observer))
    tab.until("#notice", "Waiting for a sensor")
    assert f"hushnet-sensor --connect {bench.address} --input" in tab.text("#commands")

    with ExitStack() as stalled:
        for request in [
            b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 4,
            b"GET /",
        ] * 4:
            stalled.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
        bench.sensor(samples, name="done").ends()
        bench.sensor(samples, "--bare", name="device").ends()
        lost = bench.sensor("-", "--bare", name="lost", stdin=subprocess.PIPE)
        lost.stdin.write(b"1.0\n")
        lost.stdin.flush()
        tab.until("#sensors button", "lost")
        lost.kill()
        tab.until("#census", "3 sensors: 1 overdue, 2 finished")

    tab.click("#sensors button[value=lost]")
    tab.until("#warnings", "overdue")
    tab.until("#estimate-legend li", "prediction alone")

    tab.click("#sensors button[value=device]")
    tab.until("#warnings", "no ledger")
    tab.until("#name", "device")
    tab.until("#radio .annotation", "real device")
    assert tab.text("#total-energy .figure") == "–"
    assert tab.text("#total-samples .figure") == str(bench.summary("device")["events"])
    assert tab.trace("samples", "not sent")["x"] == []
    assert not tab.texts(".legend em")

    # Fed by hand, this one stands still at a known step.
    live = bench.sensor("-", "--timeout", "inf", name="live", stdin=subprocess.PIPE)
    lines = [f"{format_line(reading)}\n".encode() for reading in readings]
    live.stdin.writelines(lines[:30])
    live.stdin.flush()
    tab.click("#sensors button[value=live]")
    tab.until("#name", "live")
    tab.until("#samples .annotation", "horizon")
    assert tab.trace("samples", "box ahead")["x"]
    tab.assert_clean()

    observer.terminate()
    observer.ends()
    tab.until("#notice", "The observer has stopped")
    before = read_steps(bench.out / "live")
    observer = bench.observer(SETTINGS, "--web", "--web-port", port)
    tab.until("#connection", "Live")
    live.stdin.writelines(lines[30:])
    live.stdin.close()
    live.ends()
    tab.until("#status", "finished")
    tab.wait(lambda: not tab.texts("#samples .annotation"), "the horizon to go")
    tab.until("#census", "4 sensors: 1 offline, 3 finished")
    assert tab.text("#total-energy .figure") == figures(bench.summary("live"))["energy"]
    assert tab.trace("estimate", "confirmed")["y"][: len(before)] == before.mean_0.tolist() != []
    tab.assert_clean()
    observer.kill()
    tab.until("#connection", "Reconnecting")
