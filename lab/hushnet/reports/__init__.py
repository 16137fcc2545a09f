"""report.html and figures/, drawn from a result folder's stored files alone."""

from importlib import import_module
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage import SUMMARY, read_summary

REPORT = "report.html"
FIGURES = "figures"

# Each kind of result has a module of that name in this package, with `draw(folder)`.
KINDS = ("run",)


def write_report(folder: Path) -> Path:
    """Draw the report of any result folder, and return the path of its page."""
    import matplotlib

    kind = read_summary(folder).get("kind")
    if kind not in KINDS:
        raise InputError(
            f"{folder / SUMMARY} has kind {kind!r}; reports exist for {', '.join(KINDS)}"
        )
    draw = import_module(f"{__name__}.{kind}").draw
    try:
        with matplotlib.rc_context():  # a caller's own figures keep their style
            draw(folder)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"cannot draw a report from {folder}: a stored file is damaged or incomplete "
            f"({type(error).__name__}: {error}); make this result again"
        ) from error
    return folder / REPORT
