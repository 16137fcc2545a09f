"""`hushnet bridge serial` and `hushnet bridge mqtt`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Connect compact sensors on a serial port or an MQTT broker to an observer.",
    short_help="Connect sensors on a serial port or a broker to an observer.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Connect = Annotated[
    str, typer.Option(metavar="ADDRESS", help="The observer, such as tcp://127.0.0.1:5555.")
]
KeysFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="CURVE keys, as made by `hushnet keys`.")
]


@app.command()
def serial(
    port: Annotated[
        str, typer.Argument(metavar="PORT", help="Such as /dev/ttyUSB0 or socket://HOST:PORT.")
    ],
    connect: Connect,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="By default, from the port.")
    ] = None,
    baud: Annotated[int, typer.Option(min=50, max=100_000_000, metavar="N")] = 115_200,
    keys: KeysFolder = None,
) -> None:
    """Relay one device's COBS frames, until stopped."""
    from hushnet.service.bridges.bridge import run_bridge
    from hushnet.service.bridges.serial_link import SerialLink

    link = SerialLink(port, baud, name)
    run_bridge(link, connect, keys, max_devices=1, name=link.name)
