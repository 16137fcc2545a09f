"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class Transport(StrEnum):
    memory = "memory"
    zmq = "zmq"


class Clock(StrEnum):
    virtual = "virtual"
    real = "real"


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a shipped name such as ungm.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go; by default a new folder in results/."),
]
ResumedOut = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where results go; by default a folder in results/."),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, max=256, metavar="N", help="Runs at a time; by default one a core for long work."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://127.0.0.1:8786."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
ClockOption = Annotated[
    Clock | None, typer.Option(help="virtual runs flat out; real paces samples and measures.")
]

LOOPBACK, PORT = "127.0.0.1", 8000
Web = Annotated[bool, typer.Option("--web", help="Serve a live, read-only page.")]
WebPort = Annotated[
    int, typer.Option(min=0, max=65535, metavar="N", help="The page's port; 0 picks a free one.")
]
WebHost = Annotated[
    str, typer.Option(metavar="HOST", help="The page's address. Change it only in a container.")
]


def overrides_of(settings: list[str] | None, clock: Clock | None = None) -> dict[str, Any]:
    """The scenario keys that --set and --clock give."""
    from hushnet.scenario.files import parse_settings

    return parse_settings(settings or ()) | ({"clock": clock.value} if clock else {})
