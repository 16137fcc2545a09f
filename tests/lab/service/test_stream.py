"""The stream, the health check and the metrics, over HTTP."""

import http.client
import json
import math
import socket
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

import hushnet
from hushnet.live.server import serving_page
from hushnet.service import metrics, monitoring
from hushnet.service.stream import consumer, feed, route
from processes import wait_for
from standing import START, Standing


class Served(Standing):
    def __init__(self, root, stack):
        self.stack = stack
        super().__init__(root)

    def restart(self, *arguments, **options):
        super().restart(*arguments, **options)
        site = self.stack.enter_context(serving_page("127.0.0.1", 0, self.monitor.routes))
        self.port = urlsplit(site.url).port

    def get(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        self.stack.enter_context(closing(connection)).request(method, path, headers=headers)
        return connection.getresponse()

    def stored(self, query=""):
        return [
            json.loads(line) for line in self.get(f"/estimates?follow=false&from=start&{query}")
        ]

    def look(self, at=None):
        self.now = self.now if at is None else START + at
        self.monitor(self.hub, self.now)


@pytest.fixture
def site(tmp_path, monkeypatch):
    for module, name, value in [(feed, "REFRESH", 0), (feed, "SHARE", math.inf), (feed, "TURN", 9)]:
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr("hushnet.live.outlook.OUTLOOK_TIME", math.inf)
    monkeypatch.setattr("hushnet.live.web._style_hashes", lambda _: "")  # slow, and not at issue
    monkeypatch.setattr(metrics, "EVERY", 0)
    with ExitStack() as stack:
        served = Served(tmp_path, stack)
        for name in "ab":
            served.hello(name)
            served.send(0, 1, 0.0, name=name)
        yield served


def take(stream, count):
    return [json.loads(stream.readline()) for _ in range(count)]


def test_provisional_lines_come_first_and_final_ones_are_the_stored_rows(site):
    stream = site.get("/estimates?sensor=a")
    site.look(at=125)
    guesses = take(stream, 2)
    assert [(x["step"], x["final"], x["value"]) for x in guesses] == [(1, 0, None), (2, 0, None)]
    site.send(1, 2, 3.0, name="b")
    site.send(1, 2, 1.0, at=126)
    site.look()
    while (revised := take(stream, 1)[0])["step"] < 2:
        assert revised["mean"] == guesses[0]["mean"]
    assert (revised["final"], revised["value"]) == (False, [1.0])
    site.hub.close()
    site.monitor.close()
    lines, rows = [json.loads(line) for line in stream], hushnet.load(site.root / "a").steps[1:]
    assert [(x["sensor"], x["step"], x["final"]) for x in lines] == [("a", 1, 1), ("a", 2, 1)]
    assert [x["mean"] + x["std"] for x in lines] == rows[["mean_0", "std_0"]].to_numpy().tolist()
    assert lines[0]["time"].startswith("2027-01-15T08:01:00.0") and lines[0]["format"] == 1
    assert (lines[0]["low"], lines[0]["high"]) == ([-0.5], [0.5])


def test_a_consumer_goes_on_through_a_kill_and_a_new_run_and_misses_nothing(site):
    site.send(1, 250, 1.0)
    site.save()
    site.send(251, 5, 2.0)  # confirmed, and then lost in the kill
    before = site.stored("sensor=a")
    assert [line["step"] for line in before] == list(range(251))
    site.restart()
    site.hello(attempt=1)
    site.send(251, 2, 5.0)
    site.save()
    site.restart({"trigger.delta": 2.0}, new_runs=True)
    site.hello(token=2)
    site.send(0, 1, 9.0, at=20_000)
    run = before[0]["run"]
    later = site.stored(f"after=a:{run}:249")
    expected = [("a", True, 250), ("a", True, 251), ("a", True, 252), ("a", False, 0), ("b", 0, 0)]
    assert sorted((x["sensor"], x["run"] != run, x["step"]) for x in later) == [
        (name, not is_old, step) for name, is_old, step in expected
    ]
    assert site.stored("sensor=a") == before[:250] + [x for x in later if x["sensor"] == "a"]
    assert site.stored(f"sensor=a&after=a:{'0' * 16}:7") == site.stored("sensor=a")


def test_a_damaged_run_holds_back_neither_another_sensors_rows_nor_the_next_runs(site):
    (site.root / "a/steps.csv").write_text("k\n")
    assert [line["sensor"] for line in site.stored()] == ["b"]
    site.restart({"trigger.delta": 2.0}, new_runs=True)
    site.hello(token=2)
    site.send(0, 1, 9.0)
    assert [line["value"] for line in site.stored("sensor=a")] == [[9.0]]


@pytest.mark.slow
def test_nothing_is_read_for_a_consumer_whose_socket_is_full(site, monkeypatch):
    reads, piece = [], b"x" * 2**20

    def endless(folder, position):
        reads.append(folder.name)
        return position, piece

    monkeypatch.setattr(consumer, "read_on", endless)
    with socket.create_connection(("127.0.0.1", site.port)) as stalled:
        stalled.sendall(b"GET /estimates?from=start&sensor=a HTTP/1.1\r\nHost: localhost\r\n\r\n")
        site.get("/estimates?from=start&sensor=b").read(100 * len(piece))
        assert 0 < reads.count("a") < 50
        assert site.send(1, 1, 1.0).batch == 2


def test_a_place_is_freed_when_its_consumer_leaves(site, monkeypatch):
    monkeypatch.setattr(route, "MAX_CONSUMERS", 1)
    with socket.create_connection(("127.0.0.1", site.port)) as first:
        first.sendall(b"GET /estimates HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert first.recv(100).startswith(b"HTTP/1.1 200")
        assert site.get("/estimates").status == 429
    wait_for(lambda: site.get("/estimates").status == 200, "a free place")


def test_bad_requests_are_refused_and_the_pages_guards_hold(site):
    for query in ("since=3", "from=then", "sensor=", "after=a:1:2", f"after=../a:{'0' * 16}:2"):
        assert site.get(f"/estimates?{query}").status == 400
    for path in ("/estimates", "/healthz", "/metrics"):
        assert site.get(path, Host="rebound.example").status == 400
        assert site.get(path, "POST").status == 405
    many = "&".join(f"after={n:064}:{'0' * 16}:12345678" for n in range(2000))
    assert len(site.stored(many)) == 2


def test_health_fails_before_the_loop_starts_and_when_it_stops_turning(site, monkeypatch):
    def health():
        response = site.get("/healthz")
        return response.status, json.load(response)["status"]

    assert health() == (503, "starting")
    for patience, expected in [(1e6, (200, "ok")), (0.0, (503, "stuck"))]:
        monkeypatch.setattr(monitoring, "STUCK_AFTER", patience)
        site.look()
        assert health() == expected


def test_metrics_count_this_process_and_name_no_sensor(site):
    site.restart()
    site.hello(attempt=1)
    site.send(1, 4, 1.0)
    site.hello("c", channels=3)
    for live in (1, 0):
        site.look()
        families = text_string_to_metric_families(site.get("/metrics").read().decode())
        found = {(x.name, *x.labels.values()): x.value for each in families for x in each.samples}
        assert found["hushnet_sensors", "live"] == live
        counted = [found[(f"hushnet_{name}_total",)] for name in ("steps", "events", "refusals")]
        assert counted == [4, 1, 1]
        assert {label for key in found for label in key[1:]} == {"live", "overdue"}
        site.hub.close()
