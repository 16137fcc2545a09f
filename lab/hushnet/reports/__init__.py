"""report.html and figures/, drawn from a result folder's stored files alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.names import REPORT_FILES, SUMMARY
from hushnet.storage.summaries import read_summary

REPORT, FIGURES = REPORT_FILES
MAIN_FIGURE = "close-up"  # of a run

# Each kind of result has a module of that name in this package, with `draw(folder)`.
KINDS = ("run", "compare", "sweep", "paper", "advise")


def write_report(folder: Path) -> Path:
    """Draw the report of any result folder, and return the path of its page."""
    import matplotlib

    kind = read_summary(folder).get("kind")
    if kind not in KINDS:
        raise InputError(
            f"{folder / SUMMARY} has kind {kind!r}; reports exist for {', '.join(KINDS)}"
        )
    draw = import_module(f"{__name__}.{kind}").draw
    with reading_from(folder), matplotlib.rc_context():  # a caller's own figures keep their style
        draw(folder)
    return folder / REPORT


@contextmanager
def reading_from(folder: Path) -> Iterator[None]:
    """Stored files may have been edited or cut short, which is bad input like any other."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"cannot draw a report from {folder}: a stored file is damaged or incomplete "
            f"({type(error).__name__}: {error}); make this result again"
        ) from error
