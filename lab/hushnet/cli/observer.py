"""`hushnet observer`."""

from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import ClockOption, Json, ScenarioArgument, Set
from hushnet.cli.web import LOOPBACK, PORT, Web, WebHost, WebPort, live_page


def observer(
    scenario: ScenarioArgument,
    bind: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond loopback it needs --keys or --insecure.")
    ] = "tcp://127.0.0.1:5555",
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds a run folder for each sensor.")
    ] = Path("results/observer"),
    clock: ClockOption = None,
    settings: Set = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="CURVE keys, as made by `hushnet keys`.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Let anyone in, unencrypted, on any address.")
    ] = False,
    sensors: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Exit when N sensors have finished.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Fail after this long with no live sensor."),
    ] = None,
    max_sensors: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="Refuse sensors beyond N.")
    ] = 2000,
    report: Annotated[
        bool, typer.Option(help="Give each finished sensor a baseline and a report.")
    ] = True,
    web: Web = False,
    web_port: WebPort = PORT,
    web_host: WebHost = LOOPBACK,
    as_json: Json = False,
) -> None:
    """Serve sensors until stopped. Unfinished runs in --out are taken up again."""
    from hushnet.cli import terminal
    from hushnet.runs.listening import check_address
    from hushnet.runs.watch import Watch
    from hushnet.service.keys import load_access
    from hushnet.service.station import Station

    check_address(bind, protected=insecure or keys is not None)
    access = load_access(keys) if keys else None
    given = {"clock": clock and clock.value, "link.curve": keys is not None}
    experiment = terminal.load_experiment(scenario, settings, given, read_source=False)
    watch = Watch()
    station = Station(experiment, out, watch, report=report, as_json=as_json)
    with live_page(web, web_port, web_host) as shelf, watch.stopping_on_signals():
        if shelf:
            from hushnet.live.board import Board

            board = Board(shelf, experiment, out.joinpath)
            board.recall(out)
            watch.onlookers.append(board)
        station.serve(bind, access, max_sensors, sensors, timeout)
