"""The web server's socket and thread."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import structlog
import uvicorn
from fastapi import APIRouter

from hushnet.errors import InputError
from hushnet.live.shelf import Shelf
from hushnet.live.web import make_app
from hushnet.runs.listening import is_local

log = structlog.get_logger()

MAX_CONNECTIONS = 200
MAX_REQUEST = 1024 * 1024  # bytes; room for a position in the stream for each of 16,000 sensors


class Site(NamedTuple):
    url: str
    shelf: Shelf


@contextmanager
def serving_page(host: str, port: int, routes: APIRouter | None = None) -> Iterator[Site]:
    """`routes` are served beside the page, under its guards."""
    shelf = Shelf()
    config = uvicorn.Config(
        make_app(shelf, host, routes),
        http="h11",
        h11_max_incomplete_event_size=MAX_REQUEST,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="critical",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
    )
    server = uvicorn.Server(config)
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        shown = f"[{address}]" if ":" in address else address
        if not is_local(f"tcp://{shown}:{port}"):
            log.warning(
                "the live page has no password, and whoever can reach this host can read it; "
                "in a container, publish its port on 127.0.0.1 only",
                host=host,
            )
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        try:
            everywhere = address in ("0.0.0.0", "::")
            yield Site(f"http://{'localhost' if everywhere else shown}:{port}", shelf)
        finally:
            shelf.on_close()
            server.should_exit = server.force_exit = True  # no waiting for a stalled browser
            thread.join(timeout=2)


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--web-host {host}: give an address such as 127.0.0.1") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    # With the protocol named, asyncio turns Nagle's algorithm off on each connection.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # a stream may be idle
        listener.bind(address)
        listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot serve the live page on {host}, port {port}: {error.strerror}; "
            "choose another --web-port (0 picks a free one) or check --web-host"
        ) from None
    return listener
