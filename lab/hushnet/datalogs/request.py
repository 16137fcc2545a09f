"""A request to read one file: what the user asked for, and what they will be told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hushnet.datalogs.limits import MAX_DAMAGED_SHARE
from hushnet.datalogs.options import ReadOptions
from hushnet.errors import InputError


@dataclass(frozen=True)
class Request:
    path: Path
    options: ReadOptions
    spell: Callable[[str], str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, message: str, line: int | None = None) -> InputError:
        place = self.path if line is None else f"{self.path}, line {line}"
        return InputError(f"{place}: {message}")

    def tolerate(
        self, lines: Sequence[int], total: int, *, fault: str, outcome: str, remedy: str
    ) -> None:
        """Warn of a few damaged lines, and refuse many. `fault` describes the first."""
        if len(lines) > MAX_DAMAGED_SHARE * total:
            raise self.error(f"{fault} ({len(lines):,} of {total:,} rows). {remedy}", lines[0])
        self.warnings.append(f"Line {lines[0]}: {fault}. {outcome} ({len(lines):,} in all).")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def where(lines: Sequence[int]) -> str:
    if len(lines) == 1:
        return f"line {lines[0]}"
    return f"{len(lines):,} lines, first line {lines[0]}"


def quote(text: str, longest: int = 60) -> str:
    """The file's own text, short and with its control characters escaped."""
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def listing(texts: Sequence[str], most: int = 20) -> str:
    return ", ".join(map(quote, texts[:most])) + (", ..." if len(texts) > most else "")
