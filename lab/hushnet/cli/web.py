"""`--web`, for the commands that have a live page."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hushnet.live.shelf import Shelf

LOOPBACK, PORT = "127.0.0.1", 8000

Web = Annotated[bool, typer.Option("--web", help="Serve a live, read-only page.")]
WebPort = Annotated[
    int, typer.Option(min=0, max=65535, metavar="N", help="The page's port; 0 picks a free one.")
]
WebHost = Annotated[
    str, typer.Option(metavar="HOST", help="The page's address. Change it only in a container.")
]


@contextmanager
def live_page(wanted: bool, port: int, host: str = LOOPBACK) -> Iterator["Shelf | None"]:
    """Serve the page and say where. Without --web, nothing of it is even imported."""
    if not wanted:
        yield None
        return
    from hushnet.cli import terminal
    from hushnet.live.server import serving_page
    from hushnet_sensor.logs import log_to_stderr

    log_to_stderr()
    with serving_page(host, port) as site:
        terminal.note(f"Live page: {site.url}")
        yield site.shelf
