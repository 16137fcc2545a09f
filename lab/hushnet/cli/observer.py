"""`hushnet observer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushnet.cli.options import (
    LOOPBACK,
    PORT,
    ClockOption,
    Json,
    ScenarioArgument,
    Set,
    Web,
    WebHost,
    WebPort,
    overrides_of,
)

if TYPE_CHECKING:
    from hushnet.service.reporter import EndedRun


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
    scenario_for: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN=SCENARIO",
            help="A scenario for sensors with such names. Repeatable; the first match wins.",
        ),
    ] = None,
    new_runs: Annotated[
        bool,
        typer.Option(
            "--new-runs", help="Close unfinished runs with other settings, and start anew."
        ),
    ] = False,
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
    ] = 16_000,
    report: Annotated[
        bool, typer.Option(help="Give each finished sensor a baseline and a report.")
    ] = True,
    web: Web = False,
    web_port: WebPort = PORT,
    web_host: WebHost = LOOPBACK,
    as_json: Json = False,
) -> None:
    """Serve sensors until stopped. Unfinished runs in --out are taken up again."""
    from hushnet.cli.terminal import Terminal
    from hushnet.service.station import StationOptions, run_station
    from hushnet.service.web_page import PageAddress

    options = StationOptions(
        address=bind,
        root=out,
        keys=keys,
        insecure=insecure,
        max_sensors=max_sensors,
        sensors=sensors,
        timeout=timeout,
        report=report,
        page=PageAddress(web_host, web_port) if web else None,
        own_scenarios=scenario_for or (),
        new_runs=new_runs,
    )
    overrides = overrides_of(settings, clock)
    run_station(scenario, overrides, options, Terminal(), lambda run: _show(run, as_json))


def _show(run: "EndedRun", as_json: bool) -> None:
    from hushnet.cli import terminal
    from hushnet.storage.summaries import to_json

    summary = run.summary()
    if as_json:
        print(to_json(summary, indent=None), flush=True)
    elif summary["steps"]:
        terminal.say(f"\n{summary['sensor']}: {run.folder}")
        terminal.show_run(
            summary, run.baseline(), run.recorder.experiment.scenario.link.model_dump()
        )
