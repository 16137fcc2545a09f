"""Reads `--vary KEY=VALUES`: a list of values and ranges."""

import json
import re
from collections.abc import Iterable, Iterator, Sized
from decimal import Decimal
from itertools import count, islice, takewhile
from typing import Any

from hushnet.errors import InputError
from hushnet.scenario.files import parse_value

MAX_SETTINGS = 10_000

_NUMBER = r"[-+]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER})(?::(x?)({_NUMBER})|/(\d{{1,30}}))?", re.ASCII)
_MEANT_AS_RANGE = re.compile(r"[-+.\d][-+.\deEx/]*(:|\.\.)[-+.\deEx/:*]*(?<!/)")
# A quotation counts only where a TOML string could start, so that a bare word may hold one.
_TOKEN = re.compile(r"""(?<!\w)(?:"(?:[^"\\]|\\.)*"|'[^']*')|.""", re.DOTALL)
_RANGES = "write START:STOP:STEP, START:STOP:xFACTOR or START:STOP/COUNT"


def parse_variations(options: Iterable[str]) -> dict[str, list[Any]]:
    """Each key's values in the order given, without repeats."""
    variations: dict[str, list[Any]] = {}
    for option in options:
        name, equals, text = (part.strip() for part in option.partition("="))
        try:
            if not name or not equals:
                raise InputError("write KEY=A,B,C, such as --vary trigger.delta=1,2.5,5")
            if name in variations:
                raise InputError(f"{name} is varied twice; give all its values in one --vary")
            variations[name] = parse_values(text)
        except InputError as error:
            raise InputError(f"--vary {option[:80]}: {error}") from None
    return variations


def parse_values(text: str) -> list[Any]:
    """One key's values in the order given, without repeats."""
    values: list[Any] = []
    for item in _items(text):
        if not item:
            raise InputError("a value is missing; separate values by single commas")
        values += _range(item) if _MEANT_AS_RANGE.fullmatch(item) else [parse_value(item)]
        if len(values) > MAX_SETTINGS:
            values = distinct(values)
    return distinct(values)


def distinct(values: Iterable[Any]) -> list[Any]:
    """The values without repeats; 1 repeats 1.0, but true does not. Too many are refused."""
    found: dict[object, Any] = {}
    for value in values:
        is_number = type(value) in (int, float)
        found.setdefault(value if is_number else json.dumps(value, default=str), value)
    _check_size(found)
    return list(found.values())


def _check_size(values: Sized) -> None:
    if len(values) > MAX_SETTINGS:
        raise InputError(f"that is over the limit of {MAX_SETTINGS:,} values; use fewer")


def _items(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        if depth or not text[start : token.start()].strip():  # not within a bare word
            depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "," and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    if depth:
        raise InputError("its brackets do not match; write lists as in [1,2],[3,4]")
    yield text[start:].strip()


def _range(text: str) -> list[int] | list[float]:
    """A range's values, in decimal arithmetic, so that 0:0.3:0.1 ends at 0.3 exactly."""
    match = _RANGE.fullmatch(text)
    if not match:
        raise InputError(f"{text} is not a range; {_RANGES}, or quote it if it is text")
    start, stop, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[4] or 1)
    if match[5]:
        gaps = int(match[5]) - 1
        if gaps < 1:
            raise InputError(f"{text} has both ends, so its count must be at least 2")
        points: Iterable[Decimal] = (start + (stop - start) * i / gaps for i in range(gaps + 1))
    else:
        if match[3]:
            arrives = min(start, stop, step) > 0 and step != 1 and (stop - start) * (step - 1) >= 0
            endless = (start * step**i for i in count())
        else:
            arrives = step != 0 and (stop - start) * step >= 0
            endless = (start + step * i for i in count())
        if not arrives:
            raise InputError(f"{text} never gets from {start} to {stop}; change its step")
        points = takewhile(lambda point: min(start, stop) <= point <= max(start, stop), endless)
    numbers = list(islice(points, MAX_SETTINGS + 1))
    _check_size(numbers)
    if all(number == int(number) for number in numbers):
        return [int(number) for number in numbers]
    return [float(number) for number in numbers]
