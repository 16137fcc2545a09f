"""The `hushnet` command, which only parses and prints.

Each command imports the code that does its work when it is called, so that --help is quick.
"""

import os
import signal
import sys
from typing import Annotated

import typer

from hushnet.cli import (
    advise,
    bridge,
    compare,
    conformance,
    observer,
    paper,
    report,
    run,
    smooth,
    sweep,
    tools,
)
from hushnet.errors import InputError, RunError
from hushnet.storage.locks import keeping_claims
from hushnet_sensor.streams import guarded_streams

app = typer.Typer(
    help="Event-based sensing with precomputed trigger bounds, with every byte and joule counted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.demo,
    run.run,
    compare.compare,
    sweep.sweep,
    paper.paper,
    advise.advise,
    advise.example_log,
    observer.observer,
    conformance.conformance,
    smooth.smooth,
    report.report,
    tools.keys,
    tools.samples,
    tools.particles,
):
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)
app.add_typer(bridge.app, name="bridge")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hushnet {version('hushnet')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices here are tiny, so OpenBLAS's threads would only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with guarded_streams("hushnet"):
        try:
            with keeping_claims():
                app(prog_name="hushnet")
        except (InputError, RunError) as error:
            print(f"hushnet: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            print(
                "hushnet: out of memory; lower filter.particles or horizon.limit", file=sys.stderr
            )
            sys.exit(1)
