"""Following a stream that breaks. tests/broker has the real observer and a real broker."""

import json
import socket
from contextlib import closing

import pytest

from hushnet.errors import InputError
from hushnet.service.bridges import republisher
from hushnet.service.bridges.places import Places
from processes import wait_for

STREAM = b"HTTP/1.1 200 OK\r\nContent-Type: application/x-ndjson\r\n\r\n"


class Topics:
    """A link that has no room for a final line at its first try."""

    failure = None

    def __init__(self):
        self.lines, self._has_room, self.confirms = [], False, 2  # of its first lines

    def publish(self, topic, body, qos=0):
        self.lines.append((topic, qos, body + b"\n"))

    def publish_surely(self, topic, body):
        had_room, self._has_room = self._has_room, not self._has_room
        if not had_room:
            return None
        self.publish(topic, body, qos=1)
        number = len(self.lines)
        return lambda: number <= self.confirms


def line(sensor, step, final=True, run="5c"):
    return json.dumps({"sensor": sensor, "run": run, "step": step, "final": final}).encode() + b"\n"


@pytest.fixture
def stream(monkeypatch):
    """Gives a URL, and a function that answers the next request and returns its target."""
    monkeypatch.setattr(republisher, "RETRY_EVERY", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)

        def answer(data):
            with server.accept()[0] as connection, connection.makefile("rb") as request:
                head = list(iter(request.readline, b"\r\n"))
                connection.sendall(data)
            return head[0].split()[1].decode()

        yield f"http://127.0.0.1:{server.getsockname()[1]}?sensor=a*", answer, server


@pytest.fixture
def following(stream):
    url, answer, server = stream
    with closing(republisher.Republisher(url, link := Topics(), "farm")) as follower:
        follower.start()
        yield link, answer
        server.close()


def test_a_broken_stream_is_taken_up_after_each_sensors_last_whole_final_line(following):
    link, answer = following
    good = [line("a1", 6), line("a1", 7), line("a2", 0), line("a1", 8, final=False)]
    bad = [line("a/#", 1), b"[]\n", b"{\n", line("a2", 1).rstrip()]
    assert answer(STREAM + b"".join(good + bad)) == "/estimates?sensor=a%2A"
    resumed = "/estimates?sensor=a%2A&from=start&after=a1:5c:7&after=a2:5c:0"
    assert [answer(b"HTTP/1.1 404 Not Found\r\n\r\n"), answer(STREAM)] == [resumed] * 2
    topics = [f"farm/{name}/estimates" for name in ("a1", "a1", "a2", "a1")]
    assert link.lines == list(zip(topics, [1, 1, 1, 0], good, strict=True))
    assert link.failure is None


def test_a_url_that_has_never_given_a_stream_ends_the_bridge(following):
    link, answer = following
    answer(b"HTTP/1.1 503 Starting\r\n\r\n")
    answer(b"HTTP/1.1 400 Bad Request\r\n\r\nno such parameter")
    assert "400 'no such parameter'" in str(wait_for(lambda: link.failure, "the failure"))


def test_a_restarted_bridge_goes_on_after_the_lines_that_the_broker_confirmed(stream, tmp_path):
    (url, answer, _), run, path = stream, "5c" * 8, tmp_path / "places"
    rows = b"".join(line(name, step, run=run) for name, step in [("a1", 0), ("a2", 0), ("a1", 1)])
    start = "/estimates?sensor=a%2A&from=start"
    with closing(republisher.Republisher(url, Topics(), "farm", path)) as first:
        first.start()
        assert answer(STREAM + rows) == start
        assert answer(STREAM) == f"{start}&after=a2:{run}:0&after=a1:{run}:1"
    assert path.read_text() == f"hushnet places, format 1\na1:{run}:0\na2:{run}:0\n"
    assert list(Places([], path).sent.values()) == path.read_text().splitlines()[1:]
    path.write_text(path.read_text() + "a3\n")
    with pytest.raises(InputError, match="line 4 is no SENSOR:RUN:STEP"):
        Places([], path)
