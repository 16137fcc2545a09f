"""Following a stream that breaks. tests/broker has the real observer and a real broker."""

import json
import socket
from contextlib import closing

import pytest

from hushnet.service.bridges import republisher
from processes import wait_for

STREAM = b"HTTP/1.1 200 OK\r\nContent-Type: application/x-ndjson\r\n\r\n"


class Topics:
    """A link that has no room for a final line at its first try."""

    failure = None

    def __init__(self):
        self.lines, self._has_room = [], False

    def publish(self, topic, body, qos=0):
        self.lines.append((topic, qos, body + b"\n"))

    def publish_surely(self, topic, body):
        had_room, self._has_room = self._has_room, not self._has_room
        if had_room:
            self.publish(topic, body, qos=1)
        return had_room


def line(sensor, step, final=True):
    return (
        json.dumps({"sensor": sensor, "run": "5c", "step": step, "final": final}).encode() + b"\n"
    )


@pytest.fixture
def following(monkeypatch):
    """Gives the link, and a function that answers the next request and returns its target."""
    monkeypatch.setattr(republisher, "RETRY_EVERY", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)

        def answer(data):
            with server.accept()[0] as connection, connection.makefile("rb") as request:
                head = list(iter(request.readline, b"\r\n"))
                connection.sendall(data)
            return head[0].split()[1].decode()

        url = f"http://127.0.0.1:{server.getsockname()[1]}?sensor=a*"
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
