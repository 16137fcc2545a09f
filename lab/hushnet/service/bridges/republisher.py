"""Follows the observer's stream of estimates, and publishes each line on its sensor's topic."""

import json
import socket
import threading
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import structlog

from hushnet.errors import InputError
from hushnet.service.bridges.mqtt_link import MqttLink
from hushnet.service.bridges.places import Places
from hushnet.service.bridges.tally import BridgeTally
from hushnet_protocol.limits import is_valid_name

log = structlog.get_logger()

RETRY_EVERY = 0.5  # seconds
ROOM_EVERY = 0.02  # seconds between tries to hand the link a final line
ANSWER_WITHIN = 10.0
LONGEST_LINE = 64 * 1024  # bytes
CONNECTIONS: dict[str, type[HTTPConnection]] = {"http": HTTPConnection, "https": HTTPSConnection}


class Republisher:
    def __init__(self, url: str, link: MqttLink, prefix: str, places: Path | None = None) -> None:
        try:
            parts = urlsplit(url)
            self._connection = CONNECTIONS[parts.scheme](parts.netloc, timeout=ANSWER_WITHIN)
            if not (parts.hostname or "").encode("idna") or parts.port == 0 or "@" in parts.netloc:
                raise ValueError
        except (KeyError, ValueError, HTTPException):
            raise InputError("--estimates needs a URL like http://127.0.0.1:8000") from None
        self._url, self._link, self._prefix = url, link, prefix
        self._path = parts.path if parts.path.strip("/") else "/estimates"
        self._query = parse_qsl(parts.query)
        self._places = Places((value for key, value in self._query if key == "after"), places)
        self._remembers, self._has_worked = places is not None, False
        self._tally = BridgeTally()
        self._closing = threading.Event()
        self._socket: socket.socket | None = None
        self._thread = threading.Thread(target=self._keep_following, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        with suppress(OSError):
            if self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join(1.0)

    def _keep_following(self) -> None:
        complaint = ""
        while not (self._closing.is_set() or self._link.failure):
            try:
                with closing(self._connection), self._ask() as stream:
                    log.info("following the estimates", url=self._url)
                    self._has_worked, complaint = True, ""
                    while (line := stream.readline(LONGEST_LINE)).endswith(b"\n"):
                        self._republish(line)
                        self._places.store()
                    why = "a line is too long" if len(line) == LONGEST_LINE else "the stream ended"
            except InputError as error:
                self._link.failure = error
                return
            except (OSError, HTTPException, ValueError) as error:
                why = str(error)
            if not self._closing.wait(RETRY_EVERY) and why != complaint:
                complaint = why
                log.warning("waiting for the estimates", url=self._url, why=why)
            self._places.store(at_once=True)

    def _ask(self) -> HTTPResponse:
        query = [(key, value) for key, value in self._query if key != "after"]
        if self._has_worked or self._remembers:  # a sensor may have joined during the break
            query = [each for each in query if each[0] != "from"] + [("from", "start")]
        query += [("after", place) for place in self._places.sent.values()]
        connection, headers = self._connection, {}
        connection.connect()
        self._socket = sock = connection.sock
        if not isinstance(connection, HTTPSConnection):
            # The observer answers to its addresses, and not to every name that leads there.
            host, port = sock.getpeername()[:2]
            headers["Host"] = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        connection.request("GET", f"{self._path}?{urlencode(query, safe=':')}", headers=headers)
        answer = connection.getresponse()
        if answer.status != HTTPStatus.OK or "ndjson" not in answer.getheader("Content-Type", ""):
            with answer:
                said = f"{answer.status} {answer.read(200).decode(errors='replace')!r}"
            is_busy = answer.status == HTTPStatus.TOO_MANY_REQUESTS or answer.status >= 500
            if self._has_worked or is_busy:
                raise HTTPException(said)
            raise InputError(f"{self._url} gives no stream of estimates, but {said}")
        # A quiet stream carries nothing, so only TCP's keepalive can show that the host has gone.
        sock.settimeout(None)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 30)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 5)
        return answer

    def _republish(self, line: bytes) -> None:
        try:
            row = json.loads(line)
            name = row["sensor"]
            place = f"{name}:{row['run']}:{row['step']}" if row["final"] else None
            if not is_valid_name(name):
                raise ValueError
        except (ValueError, KeyError, TypeError, RecursionError):
            self._tally.drop("it is no estimate", self._url)
            return
        topic, body = f"{self._prefix}/{name}/estimates", line.rstrip()
        if place is None:
            self._link.publish(topic, body)
            return
        while not (is_confirmed := self._link.publish_surely(topic, body)):
            if self._closing.wait(ROOM_EVERY):
                return
        self._places.advance(place, is_confirmed)
