import numpy as np
import pytest

from hushnet.studies.advise.question import Question


@pytest.fixture
def problem_of(tmp_path):
    """Columns of numbers, saved as a log with no times and read as a question about it."""

    def problem_of(*columns, tolerance=(0.25,), sample_time=60.0, **asked):
        names = "abcd"[: len(columns)]
        rows = (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
        path = tmp_path / "log.csv"
        path.write_text("\n".join([",".join(names), *rows, ""]))
        return Question(path, list(names), tolerance, sample_time=sample_time, **asked).read()

    return problem_of


@pytest.fixture
def assert_guarantee():
    def check(series, suffix, logged, tolerance, tick=0.0):
        """`logged` is the held-out part, known apart from the series. Values go in `tick`s."""
        present = ~np.isnan(logged)
        rebuilt, low, high = (
            series[f"{name}_{suffix}"].to_numpy() for name in ("reconstructed", "low", "high")
        )
        sent = series["sent"].to_numpy() > 0
        assert np.array_equal(np.isnan(rebuilt), ~present)
        slack = 8 * np.spacing(np.maximum(abs(logged), tolerance))  # docs/filters.md states it
        assert (abs(rebuilt - logged) <= tick / 2 + slack * bool(tick))[sent & present].all()
        assert (abs(rebuilt - logged) <= tolerance + slack)[present].all()
        assert ((low <= logged) & (logged <= high))[present].all()

    return check
