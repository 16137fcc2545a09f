"""A standing observer's folder, which holds a run for each sensor."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from hushnet.runs.result import Result, load_result
from hushnet.storage.names import CHECKPOINT
from hushnet.storage.summaries import read_summary

if TYPE_CHECKING:
    import pandas as pd


class Sensors(Mapping[str, Result]):
    """Each sensor's `Result`, by its name. A run is read when it is first used."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.folder = folder
        self._home = folder.absolute()
        self._runs: dict[str, Result | None] = dict.fromkeys(names)

    def __repr__(self) -> str:
        return f"<Sensors in {self.folder}: {len(self):,}>"

    def __getitem__(self, name: str) -> Result:
        self._runs[name] = run = self._runs[name] or load_result(self._home / name)
        return run

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each sensor, with the single values of its summary."""
        import pandas as pd

        summaries = (read_summary(self._home / name) for name in self)
        rows = [{k: v for k, v in s.items() if not isinstance(v, list | dict)} for s in summaries]
        table = pd.DataFrame(rows).drop(columns=["format", "kind"])
        return table[["sensor", *table.columns.drop("sensor")]]


def sensors_in(folder: Path) -> list[str]:
    """Only a standing observer's runs have a checkpoint."""
    return sorted(path.parent.name for path in folder.glob(f"*/{CHECKPOINT}"))
