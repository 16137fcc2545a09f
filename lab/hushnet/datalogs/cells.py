"""What the text of a single cell can be."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeVar

Kind = Literal["number", "date", "clock", "missing", "text"]
DATA: tuple[Kind, ...] = ("number", "date", "clock")
T = TypeVar("T")

_MISSING = re.compile(
    r"|(?-i:MM?)|[-+]?nan|n[./]?a\.?|nat|n/?d|nil|null|none|missing|no ?data|invalid|err(or)?"
    r"|undefined|unknown|unavailable|ovf|<na>|\\n|[-–—?*./]+|#n/?[av]|#[a-z/0]+[!?]|##+",
    re.IGNORECASE,
)
_UNITS = (
    r"[°º%‰]\s?[a-z]{0,3}|deg\w*|celsius|fahrenheit|kelvin|percent|[cfk]|[hkm]?pa|m?bar|psi|mmhg"
    r"|inhg|[mμk]?[vawg]|k?wh|[cμkm]?m|in|ft|nmi|pp[mbt]|lu?x|db[am]?|k?hz|rpm|mph|kts?|[mμn]?s"
    r"|secs?|[a-zμ]{1,4}/[a-z]{1,3}\^?[23]?"
)
# Below the names, loggers also write the units of a date's parts and how they aggregate.
_UNIT_LABEL = re.compile(
    rf"{_UNITS}|[(\[](?![\d.,]+.$).*[)\]]|-|yr|mo|dy|hr|mn|ts|rn|smp|avg|tot|min|max|volts?|units?|utc"
    r"|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+",
    re.IGNORECASE,
)
_UNIT_SUFFIX = re.compile(rf"(.*\d) ?({_UNITS})", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}'’ ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    ".": str.maketrans("", "", ",'’ "),
    ",": str.maketrans(",", ".", ".'’ "),
}
_LONGEST = 80  # no number or time is longer, and the patterns stay quick

CLOCK = re.compile(
    r"T?(?<![\d+])(\d{1,3}):(\d\d?)(?::(\d\d?(?:[.,:]\d+)?))?(?!\d)\s*(?:([AaPp])\.?[Mm]\b\.?)?"
    r"\s*(Z|[A-Z]{3,4})?\s*(?:([-+])(\d\d?):?(\d\d)?(?!\d)(?: [A-Z]{3,4})?)?"
)
_UNUSUAL_CLOCK = re.compile(
    r"(?<=\d)(?:[T_]|(?<=\d{8}) | (?=\d\d\.\d\d\.))(\d\d)[-.]?(\d\d)[-.]?(\d\d)"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})[-/., ]+(\d\d?|[^\W\d]{3,9})[-/., ]+(\d{1,4})")
_NUMERIC_DATE = re.compile(
    r"(\d{1,4})(?:-(\d\d?)-|/(\d\d?)/|\. ?(\d\d?)\. ?|年(\d\d?)月)(\d{1,4})[.日]?"
    r"|(\d{4})(\d\d)(\d\d)"
)
_MONTH_NAMES = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), start=1)
    for name in names.split("|")
}


def fold(name: str) -> str:
    """A name without its letter case, spacing and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return _UNIT_LABEL.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def split_unit(cell: str) -> tuple[str, str]:
    """'−1.5 °C' as ('-1.5', '°C')."""
    if cell.isascii():
        if cell[-1:].isdigit() and "/" not in cell:
            return cell, ""
    else:
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°"))
        cell = cell.replace("−", "-").replace("–", "-")
    match = _UNIT_SUFFIX.fullmatch(cell) if len(cell) <= _LONGEST else None
    return (match[1], match[2]) if match else (cell, "")


def number(text: str, mark: str) -> float | None:
    """The value of a text with this decimal mark, and perhaps grouped thousands."""
    return float(text.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else None


def split_clock(cell: str) -> tuple[str, re.Match[str] | None]:
    """A timestamp as the text of its date and the match of its time of day."""
    if len(cell) > _LONGEST:
        return cell, None
    clock = CLOCK.search(cell)
    if clock is None:
        cell = _UNUSUAL_CLOCK.sub(r" \1:\2:\3", cell)
        clock = CLOCK.search(cell)
    if clock is None:
        return cell, None
    return f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,_-[]"), clock


def date_fields(text: str) -> tuple[str, ...] | None:
    """The three fields of a date, in the order written."""
    text = _WEEKDAY.sub("", text).strip(" ,")
    if match := _NUMERIC_DATE.fullmatch(text):
        return tuple(filter(None, match.groups()))
    match = _DATE.fullmatch(text)
    words = [part for part in match.groups() if not part.isdecimal()] if match else []
    return match.groups() if match and len(words) == 1 and words[0][:3].lower() in MONTHS else None


def kind(cell: str) -> Kind:
    if is_missing(cell):
        return "missing"
    text, _ = split_unit(cell)
    if number(text, ".") is not None or number(text, ",") is not None:
        return "number"
    date, clock = split_clock(cell)
    if clock and not date:
        return "clock"
    return "date" if date_fields(date) else "text"


def holds_data(cells: Sequence[str]) -> bool:
    return any(kind(cell) in DATA for cell in cells)


def spread(items: Sequence[T], most: int = 100) -> Sequence[T]:
    """A spread of items from end to end. The odd stride sees both of two alternating row kinds."""
    return items[:: len(items) // most | 1]
