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


@app.command()
def mqtt(
    url: Annotated[str, typer.Argument(metavar="URL", help="mqtt://HOST[:PORT], or mqtts://.")],
    connect: Connect,
    dialect: Annotated[
        str, typer.Option(metavar="NAME", help="plain, chirpstack or tts.")
    ] = "plain",
    login: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Two lines: user name and password. "
            "By default, HUSHNET_MQTT_USERNAME and HUSHNET_MQTT_PASSWORD.",
        ),
    ] = None,
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trust these, not the system's, for TLS.")
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bridge's TLS certificate and key.")
    ] = None,
    prefix: Annotated[
        str | None,
        typer.Option(metavar="TOPIC", help="Of plain topics and estimates; hushnet by default."),
    ] = None,
    application: Annotated[
        str | None, typer.Option(metavar="ID", help="One LoRaWAN application; all by default.")
    ] = None,
    f_port: Annotated[
        int | None, typer.Option(min=1, max=223, metavar="N", help="LoRaWAN's port; 1 by default.")
    ] = None,
    estimates: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Republish the estimates of this `observer --web`."),
    ] = None,
    places: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Note how far the estimates are, to go on from there."),
    ] = None,
    max_devices: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="N", help="Ignore devices beyond N.")
    ] = 2000,
    keys: KeysFolder = None,
) -> None:
    """Relay the devices on a broker or a LoRaWAN network, until stopped."""
    from hushnet.service.bridges.broker import find_broker
    from hushnet.service.bridges.mqtt import choose_dialect, run_mqtt_bridge

    chosen = choose_dialect(
        dialect, republishes=bool(estimates), prefix=prefix, application=application, f_port=f_port
    )
    broker = find_broker(url, login, ca, cert)
    run_mqtt_bridge(broker, chosen, connect, keys, max_devices, estimates, places)
