"""Time and memory, estimated before a run so that absurd settings are refused at once."""

from hushnet.errors import InputError
from hushnet_observer.estimators.interface import Demand

MAX_BYTES = 16e9  # for the beliefs of one batch, and for a table of steps in memory
LONG_RUN = 600.0  # seconds, from which a note gives the estimate
_CELL_BYTES = 32  # a Python float, and its place in a list


def check_batch(demand: Demand, steps: int, key: str) -> None:
    """A plan keeps a belief for each of up to `steps` silent steps. `key` sets that number."""
    if (size := demand.belief_bytes * steps) > MAX_BYTES:
        raise InputError(
            f"the beliefs of {steps:,} silent steps would take {size / 1e9:,.0f} GB, and the limit "
            f"is {MAX_BYTES / 1e9:g} GB; lower filter.particles or {key}"
        )


def check_table(steps: int, columns: int) -> None:
    if (size := steps * columns * _CELL_BYTES) > MAX_BYTES:
        raise InputError(
            f"{steps:,} steps would take {size / 1e9:,.0f} GB in memory, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB; give `out`, so that they go to a folder, or lower steps"
        )


def notes_on_time(demand: Demand, steps: int, work: str = "Filtering") -> list[str]:
    """A lower bound, since boxes that go unused are filtered too."""
    if (seconds := demand.step_time * steps) < LONG_RUN:
        return []
    span = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
    return [f"{work} {steps:,} steps with these settings will take {span} or more."]
