"""Small commands: `keys`, `samples` and `particles`."""

from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from hushnet.cli.options import ScenarioArgument, Set, overrides_of
from hushnet.errors import InputError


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
    from hushnet.storage.keys import make_keys, public_file, secret_file
    from hushnet_sensor.keys import OBSERVER, SHARED_SENSOR

    made = make_keys(out, sensors or [])
    print(f"Made keys in {out} for: {', '.join(made)}" if made else f"{out} has these keys already")
    for name in [OBSERVER, *(sensors or [SHARED_SENSOR])]:
        public, secret = public_file(out, name), secret_file(out, name)
        if not public.exists():
            print(f"{name} is revoked; delete {secret} to give it a new key")
        elif not secret.exists():
            print(f"The secret key of {name} is not here; delete {public} to give it a new key")


def samples(
    scenario: ScenarioArgument,
    settings: Set = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, standard output.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of fused sensors, the one to write for.")
    ] = None,
) -> None:
    """Write a scenario's samples, one a line, as hushnet-sensor reads them."""
    import sys

    from hushnet.cli.terminal import Terminal
    from hushnet.runs.preparation import prepare_experiment
    from hushnet.runs.samples_file import export_samples, sample_lines, samples_of
    from hushnet_sensor.streams import stdout_error

    experiment = prepare_experiment(scenario, overrides_of(settings), Terminal())
    if out:
        export_samples(out, experiment, sensor)
    else:
        lines = sample_lines(samples_of(experiment, sensor))
        sys.stdout.writelines(takewhile(lambda _: not stdout_error(), lines))


def particles(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    steps: Annotated[
        list[int] | None, typer.Option("--step", metavar="K", help="Repeatable.")
    ] = None,
    every_step: Annotated[bool, typer.Option("--all", help="Every step, in one pass.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default DIR/particles.csv.")
    ] = None,
) -> None:
    """Write the particles and weights of some steps of a stored run, as CSV."""
    from hushnet.runs.particles import write_particles

    if bool(steps) == every_step:
        raise InputError("give either --step K or --all")
    print(write_particles(folder, steps or None, out))
