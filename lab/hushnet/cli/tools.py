"""Small commands: `keys`, `samples` and `particles`."""

from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import ScenarioArgument, Set, overrides_of


def keys(
    sensors: Annotated[
        list[str] | None,
        typer.Argument(
            help="Each gets a key for its name alone. The default, sensor, is for any name."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of keys.")] = Path("keys"),
) -> None:
    """Make CURVE keys for an observer and its sensors. Existing keys are kept."""
    from hushnet.storage.keys import ALLOWED, make_keys

    made = make_keys(out, sensors or [])
    print(f"Made keys in {out} for: {', '.join(made)}" if made else f"{out} has these keys already")
    for name in sensors or []:
        if not (out / ALLOWED / f"{name}.key").exists():
            print(f"{name} is revoked; delete {out / name}.key_secret to give it a new key")


def samples(
    scenario: ScenarioArgument,
    settings: Set = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, standard output.")
    ] = None,
) -> None:
    """Write a scenario's samples, one a line, as hushnet-sensor reads them."""
    import sys

    from hushnet.cli.terminal import Terminal
    from hushnet.runs.over_zmq import write_samples
    from hushnet.runs.preparation import prepare_experiment
    from hushnet_sensor.samples import format_line

    readings = prepare_experiment(scenario, overrides_of(settings), Terminal()).readings()
    if out:
        write_samples(out, readings)
    else:
        sys.stdout.writelines(format_line(reading) + "\n" for reading in readings)


def particles(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    steps: Annotated[list[int], typer.Option("--step", metavar="K", help="Repeatable.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default DIR/particles.csv.")
    ] = None,
) -> None:
    """Write the particles and weights of some steps of a stored run, as CSV."""
    from hushnet.runs.particles import write_particles

    print(write_particles(folder, steps, out))
