"""What `hushnet.compare`, `hushnet.sweep` and `hushnet.advise` return.

`import hushnet` loads this module, so pandas is imported only when a table is first read.
"""

import io
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hushnet.errors import InputError
from hushnet.storage.names import (
    COMPARISON_CSV,
    COMPARISON_RUNS_CSV,
    FIRST_STUDY,
    MEANS_CSV,
    OBSERVER_SCENARIO,
    RUNS_CSV,
    SERIES_CSV,
)
from hushnet.storage.summaries import to_json

if TYPE_CHECKING:
    import pandas as pd

CsvFiles = Mapping[str, bytes]  # each file's content, by its name


class StudyResult:
    """A summary and CSV files. A stored result needs only its summary and its folder.

    A fresh result also holds its files' content. Its DataFrames are parsed from that, so they are
    the same with or without a folder, and a later study in the folder does not change them.
    """

    def __init__(
        self, summary: dict[str, Any], folder: Path | None, files: CsvFiles | None = None
    ) -> None:
        self.raw_summary = summary  # may hold NaN and infinity, which summary.json has as null
        self.summary: dict[str, Any] = json.loads(to_json(summary))
        self.folder = folder
        self._files = files or {}

    def _content(self, name: str) -> bytes:
        path = (self.folder or Path()) / name
        try:
            return self._files[name] if name in self._files else path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; run its study again") from None

    def _read(self, name: str) -> "pd.DataFrame":
        try:
            return _parse(self._content(name))
        except ValueError:
            path = (self.folder or Path()) / name
            raise InputError(f"{path} is damaged; run its study again") from None


class Comparison(StudyResult):
    """`summary` is summary.json as a dict, and `table` and `runs` are pandas DataFrames."""

    def __repr__(self) -> str:
        return (
            f"<Comparison of {len(self.summary['entries'])} strategies. {self.summary['verdict']}>"
        )

    @cached_property
    def table(self) -> "pd.DataFrame":
        """compare.csv: a row for each strategy, with its means over the seeds."""
        return self._read(COMPARISON_CSV)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """compare-runs.csv: a row for each strategy and seed."""
        if "seeds" not in self.summary:  # the first release had one seed, and no such file
            return self.table.copy()
        return self._read(COMPARISON_RUNS_CSV)


class SweepResult(StudyResult):
    """`summary` is summary.json as a dict, and `runs` and `means` are pandas DataFrames."""

    def __repr__(self) -> str:
        runs, varied = self.summary["runs"], ", ".join(self.summary["varied"]) or "seeds"
        failed = f", {runs['failed']:,} failed" if runs["failed"] else ""
        return (
            f"<SweepResult over {varied}: {runs['finished']:,} of {runs['planned']:,} runs{failed}>"
        )

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """runs.csv: a row for each setting and seed."""
        return self._read(RUNS_CSV)

    @cached_property
    def means(self) -> "pd.DataFrame":
        """means.csv: a row for each setting, with its means over the seeds and their intervals."""
        return self._read(MEANS_CSV)

    @property
    def table(self) -> "pd.DataFrame":
        """The same as `means`."""
        return self.means


class Advice(StudyResult):
    """`summary` is summary.json as a dict, and `table` and `series` are pandas DataFrames."""

    def __repr__(self) -> str:
        return f"<Advice. {self.summary['verdict']}>"

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each strategy, with the columns of a comparison and the largest error."""
        from hushnet.studies.compare.strategies_csv import MEASURES, strategies_csv

        entries, channels = self.summary["entries"], len(self.summary["columns"])
        table = _parse(strategies_csv(entries, channels, (*MEASURES, "reconstruction_max_error")))
        terms = ("wire", "gives_up", "within_limits", "reference")  # the first release has none
        return table.assign(**{t: [e[t] for e in entries] for t in terms if t in entries[0]})

    @cached_property
    def observer_scenario(self) -> str:
        """observer.toml: the scenario with which `hushnet observer` serves real devices."""
        return self._content(OBSERVER_SCENARIO).decode()

    @cached_property
    def series(self) -> "pd.DataFrame":
        """reconstruction.csv: a row for each held-out step. `time` holds dates, or seconds."""
        import pandas as pd

        series = self._read(SERIES_CSV)
        if not pd.api.types.is_numeric_dtype(series["time"]):
            series["time"] = pd.to_datetime(series["time"], format="ISO8601")
        return series


class PaperResult(StudyResult):
    """`summary` is summary.json as a dict, and `table` is a pandas DataFrame."""

    def __repr__(self) -> str:
        return f"<PaperResult with {len(self.summary['claims'])} claims>"

    @cached_property
    def table(self) -> "pd.DataFrame":
        """first-study.csv: a row for each run of the paper's first study."""
        return self._read(FIRST_STUDY)


def _parse(content: bytes) -> "pd.DataFrame":
    """A varied value such as "None" or "NA" stays a word, which pandas would read as missing."""
    import pandas as pd

    return pd.read_csv(
        io.BytesIO(content), keep_default_na=False, na_values=["", "nan"], low_memory=False
    )
