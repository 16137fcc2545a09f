"""Puts a run or a standing observer on the live page, if the user asks for the page."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hushnet.runs.assignments import OwnScenarios
from hushnet.runs.audience import Audience
from hushnet.runs.watch import Watch
from hushnet.scenario.experiment import Experiment

if TYPE_CHECKING:
    from fastapi import APIRouter

    from hushnet.live.board import Board
    from hushnet.live.shelf import Shelf


class PageAddress(NamedTuple):
    host: str
    port: int


@contextmanager
def live_page(
    address: PageAddress | None, audience: Audience, routes: "APIRouter | None" = None
) -> Iterator["Shelf | None"]:
    """Serve the page and say where. With no address, the web libraries are not even imported."""
    if address is None:
        yield None
        return
    from hushnet.live.server import serving_page

    with serving_page(address.host, address.port, routes) as site:
        audience.note(f"Live page: {site.url}")
        yield site.shelf


def show_on_page(
    shelf: "Shelf",
    experiment: Experiment,
    watch: Watch,
    folder_of: Callable[[str], Path],
    own: OwnScenarios = (),
) -> "Board":
    """Show the sensors that `watch` follows. `folder_of` gives a sensor's folder from its name."""
    from hushnet.live.board import Board

    board = Board(shelf, experiment, folder_of, own)
    watch.onlookers.append(board)
    return board
