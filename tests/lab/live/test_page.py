"""The page in headless Chromium, on real observer and sensor processes."""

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
from hushnet.wording import lifetime, scaled, significant, verdict
from hushnet_sensor.samples import format_line
from processes import HUSHNET, PATIENCE, Bench

pytestmark = pytest.mark.slow


SETTINGS = {"steps": 60, "filter.particles": 50, "sample_time": 0.05}


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as chromium:
        yield chromium


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


def url_of(process):
    return process.says(r"Live page: (\S+)\n")[1]


def open_tab(chromium, url):
    tab = browser.Tab(chromium, url)
    tab.page.set_default_timeout(1000 * PATIENCE)
    return tab


def until(tab, selector, text):
    tab.page.locator(selector, has_text=text).first.wait_for()


def trace(tab, chart, name):
    return tab.page.evaluate(
        "([id, name]) => document.getElementById(id).data.find((each) => each.name === name)",
        [chart, name],
    )


def figures(summary):
    return {
        "samples": f"{summary['events']:,}",
        "bytes": scaled(summary["uplink_bytes"] + summary["downlink_bytes"], "B"),
        "radio": scaled(summary["radio_on_s"], "s"),
        "energy": scaled(summary["energy_j"], "J"),
        "battery": lifetime(summary["battery_days"]),
        "error": significant(summary["rmse"]),
    }


@pytest.mark.smoke
def test_the_demo_ends_on_its_stored_results(bench, chromium):
    out = bench.folder / "<b>demo"
    settings = ["--set=steps=16", "--set=horizon.limit=3"]
    demo = bench.start(*HUSHNET, "demo", "--web", "--web-port", 0, "--out", out, *settings)
    url = url_of(demo)
    assert demo.said.startswith("Live page: http://127.0.0.1:")
    demo.says("Ctrl-C")
    tab = open_tab(chromium, url)
    until(tab, "#status", "finished")
    until(tab, "#radio .xtitle", "step")
    run, baseline = (json.loads((out / f"{n}.json").read_text()) for n in ("summary", "baseline"))
    assert tab.page.inner_text("#verdict") == verdict(run, baseline)
    for key, text in figures(run).items():
        assert tab.page.inner_text(f"#total-{key} .figure") == text
        assert tab.page.inner_text(f"#total-{key} .against") == f"against {figures(baseline)[key]}"
    assert tab.page.inner_text("#folder") == str(out)

    table = read_steps(out)
    assert trace(tab, "samples", "forced event")["x"] == table.k[table.forced == 1].tolist() != []
    assert trace(tab, "samples", "event")["y"] == table.y_0[table.sent > table.forced].tolist()
    assert trace(tab, "estimate", "confirmed")["y"] == table.mean_0.tolist()
    tab.page.locator("#samples .scatterlayer .point").last.hover(force=True)
    until(tab, "#samples .hovertext", "step")

    tab.page.set_viewport_size(browser.PHONE)
    tab.page.locator("#samples .main-svg[width^='3']").first.wait_for()
    assert not tab.overflows()
    tab.assert_clean()
    tab.close()
    demo.send_signal(signal.SIGINT)
    demo.ends(0)


def test_several_sensors_stalled_clients_and_a_restart(bench, chromium):
    readings = list(Experiment.load("ungm", SETTINGS).readings())
    samples = bench.folder / "samples"
    write_samples(samples, readings)
    observer = bench.observer(SETTINGS, "--web", "--web-port", 0)
    port = urlsplit(url_of(observer)).port
    tab = open_tab(chromium, url_of(observer))
    until(tab, "#notice", "Waiting for a sensor")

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
        until(tab, "#sensors button", "lost")
        lost.kill()
        until(tab, "#census", "3 sensors: 1 overdue, 2 finished")

    tab.page.click("#sensors button[value=lost]")
    until(tab, "#warnings", "overdue")
    until(tab, "#estimate-legend li:visible", "prediction alone")

    tab.page.click("#sensors button[value=device]")
    until(tab, "#warnings", "no ledger")
    until(tab, "#name", "device")
    until(tab, "#radio .annotation", "real device")
    assert tab.page.inner_text("#total-energy .figure") == "–"
    assert tab.page.inner_text("#total-samples .figure") == str(bench.summary("device")["events"])
    assert trace(tab, "samples", "not sent")["x"] == []
    assert not tab.page.locator(".legend em:visible").count()

    # Fed by hand, this one stands still at a known step.
    live = bench.sensor("-", "--timeout", "inf", name="live", stdin=subprocess.PIPE)
    lines = [f"{format_line(reading)}\n".encode() for reading in readings]
    live.stdin.writelines(lines[:30])
    live.stdin.flush()
    tab.page.click("#sensors button[value=live]")
    until(tab, "#name", "live")
    until(tab, "#samples .annotation", "horizon")
    assert trace(tab, "samples", "box ahead")["x"]
    tab.assert_clean()

    observer.terminate()
    observer.ends()
    until(tab, "#connection", "Reconnecting")
    before = read_steps(bench.out / "live")
    bench.observer(SETTINGS, "--web", "--web-port", port)
    until(tab, "#connection", "Live")
    live.stdin.writelines(lines[30:])
    live.stdin.close()
    live.ends()
    until(tab, "#status", "finished")
    tab.page.locator("#samples .annotation").first.wait_for(state="detached")
    until(tab, "#census", "4 sensors: 1 offline, 3 finished")
    assert tab.page.inner_text("#total-energy .figure") == figures(bench.summary("live"))["energy"]
    assert trace(tab, "estimate", "confirmed")["y"][: len(before)] == before.mean_0.tolist() != []
    assert all("net::ERR_" in error for error in tab.errors), tab.errors  # the browser's own notes
    tab.close()
