"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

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
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
ClockOption = Annotated[
    Clock | None, typer.Option(help="virtual runs flat out; real paces samples and measures.")
]
