"""The web server's guards."""

import http.client
import socket
from urllib.parse import urlsplit

import pytest
from structlog.testing import capture_logs

from hushnet.errors import InputError
from hushnet.live.server import serving_page
from hushnet.live.shelf import View


@pytest.fixture(scope="module")
def site():
    with serving_page("127.0.0.1", 0) as site:
        site.shelf.ready = {None: b"[]", View("a", 1, 2): b"{}"}
        yield site


def request(site, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(site.url).port, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/", 200),
        ("/plotly.min.js", 200),
        ("/api/sensors", 200),
        ("/api/sensors/a?channel=1&state=2", 200),
        ("/api/sensors/a", 204),
        ("/api/sensors/a?channel=-1", 422),
        ("/api/sensors/%3Cb%3E", 404),
        ("/../web.py", 404),
        ("/docs", 404),
    ],
)
def test_every_answer_carries_a_strict_policy(site, path, status):
    answered, headers, _ = request(site, path)
    assert answered == status
    policy = headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "OPTIONS"])
def test_it_is_read_only(site, method):
    status, headers, _ = request(site, "/api/sensors", method)
    assert (status, headers["Allow"]) == (405, "GET")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8000", 200),
        ("LOCALHOST", 200),
        ("127.0.0.1:9", 200),
        ("[::1]:8000", 200),
        ("rebound.example:8000", 400),
        ("localhost.example", 400),
        ("127.0.0.1.example", 400),
        ("[", 400),
        ("", 400),
    ],
)
def test_a_foreign_host_header_is_refused(site, host, status):
    assert request(site, "/api/sensors", Host=host)[0] == status


def test_a_port_in_use_is_bad_input(site):
    port = urlsplit(site.url).port
    complaint = f"port {port}: .*in use; choose another --web-port"
    with pytest.raises(InputError, match=complaint), serving_page("127.0.0.1", port):
        pass


@pytest.mark.parametrize(("host", "warnings"), [("127.0.0.1", 0), ("0.0.0.0", 1)])
def test_any_host_but_loopback_is_warned_of(host, warnings):
    with capture_logs() as logs, serving_page(host, 0) as site:
        assert request(site, "/")[0] == 200
    assert [each["log_level"] for each in logs] == ["warning"] * warnings
    with socket.create_server(("127.0.0.1", urlsplit(site.url).port)):
        pass  # the port is free again
