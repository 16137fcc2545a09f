"""A request to read one file: what the user asked for, and what they will be told."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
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

    def setting(self, option: str, value: Mapping[str, str] | Sequence[float] | float | str) -> str:
        """An option with its value, ready to paste: as flags, or as a line of TOML."""
        name = self.spell(option)
        if not name.startswith("--"):
            return f"{name} = {_toml(value)}"
        if isinstance(value, Mapping):
            words = [f"{column}={wanted}" for column, wanted in value.items()]
        else:
            words = list(map(str, value if isinstance(value, list | tuple) else [value]))
        if value is True:
            return name
        return " ".join(f"{name} {shlex.quote(printable(word))}" for word in words)

    def tolerate(
        self, lines: Sequence[int], total: int, *, fault: str, outcome: str, remedy: str
    ) -> None:
        """Warn of a few damaged lines, and refuse many. `fault` describes the first."""
        if len(lines) > MAX_DAMAGED_SHARE * total:
            raise self.error(f"{fault} ({len(lines):,} of {total:,} rows). {remedy}", lines[0])
        self.warnings.append(f"Line {lines[0]}: {fault}. {outcome} ({len(lines):,} in all).")


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml(name)} = {_toml(each)}" for name, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(printable(value) if isinstance(value, str) else value, ensure_ascii=False)


def printable(text: str) -> str:
    """The file's own text, with a space for each character that a terminal might obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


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
