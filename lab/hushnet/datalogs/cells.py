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
PREFIXED_UNITS = (
    "W|Wh|V|A|Ah|VA|VAh|[vV][aA][rR]h?|J|N|Nm|Pa|bar|Hz|Ω|[oO]hms?|F|H|S|T|g|m|L|s|B|b|bits?|bps"
    "|lu?x|lm|mol|Sv|Gy|Bq"
)
_UNITS = (
    r"[°º%‰]\s?[a-z]{0,3}|deg\w*|celsius|fahrenheit|kelvin|percent|[cfk]|[hkm]?pa|m?bar|psi|mmhg"
    r"|inhg|[mμk]?[vawg]|k?wh|[cμkm]?m|in|ft|nmi|pp[mbt]|lu?x|db[am]?|k?hz|rpm|mph|kts?|[mμn]?s"
    r"|secs?|[a-zμ]{1,4}[23]?/[a-z]{1,3}\^?[23]?|[cdm]?l|[cdk]?m[23]|gal|lbs?|oz|mil|bil|tri"
    r"|mins?|hours?|days?|kph"
    rf"|(?-i:([pnμumchkKMGTP]|[KMGTP]i)?({PREFIXED_UNITS})|[MG])"
)
# Below the names, loggers also write the units of a date's parts and how they aggregate.
_UNIT_LABEL = re.compile(
    rf"{_UNITS}|[(\[](?![\d.,]+.$).*[)\]]|-|yr|mo|dy|hr|mn|ts|rn|smp|avg|tot|min|max|volts?|units?|utc"
    r"|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+",
    re.IGNORECASE,
)
_UNIT_SUFFIX = re.compile(rf"(.*\d) ?({_UNITS})", re.IGNORECASE)
_ANY_SUFFIX = re.compile(r"([-+.,'’ \d]*\d) ?([^-+.,:/'’ \d][^:]{0,11})")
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
# How locales write the halves of the day. Some put them before the time.
_AM = (
    r"a\.?\s?m\.?|vorm\.|π\.?μ\.?|öö|дп|dop\.|de\.|ap\.|上午|凌晨|早上|清晨|午前|오전"
    r"|ص|ق\.ظ\.?|पूर्वाह्न"
)
_PM = (
    r"p\.?\s?m\.?|nachm\.|μ\.?μ\.?|ös|пп|odp\.|du\.|ip\.|下午|中午|晚上|午後|오후"
    r"|م|ب\.ظ\.?|अपराह्न"
)
_AM_AFTER, _PM_AFTER = rf"{_AM}|a|sa|fm|pg", rf"{_PM}|p|ch|em|ptg"
_TIME = r"(?<!\d)(?P<time>\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)(?![\d.])"
_HALF_AFTER = re.compile(rf"{_TIME}\s*(?:(?P<am>{_AM_AFTER})|{_PM_AFTER})(?!\w)", re.IGNORECASE)
_HALF_BEFORE = re.compile(rf"(?<![a-z])(?:(?P<am>{_AM})|{_PM})\s*{_TIME}", re.IGNORECASE)
_HALF = re.compile(rf"{_AM}|{_PM}", re.IGNORECASE)
_PLAIN_TIME = re.compile(r"[-\d/.:,+ TZ]*")
# Words before and after a time of day, a zone's long name, and a web server's colon after the year.
_AROUND_CLOCK = re.compile(
    r" (?:at|um|à|@) (?=\d)| Uhr$|(?<=\d{4}) \([^\d()]+\)$|\[\w+/[\w/]+\]$|(?<=/\d{4}):(?=\d\d:)"
    r"|(?<=\d) [A-Z][a-z]+/[A-Z][\w/]+$"
)
_ODD_CLOCK = re.compile(r"(?<=\d\d \d\d)h(?=\d\d$)")  # 09h30, after a date
_UNUSUAL_CLOCK = re.compile(
    r"(?<=\d)(?:[T_]|(?<=\d{8}) | (?=\d\d\.\d\d\.))(\d\d)[-.]?(\d\d)[-.]?(\d\d)"
)
_AROUND_DATE = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|(?<=\d{4}) ?[гr]\.", re.IGNORECASE
)
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,9})[-/., ]+(\d\d?|[^\W\d]{3,9})[-/., ]+(\d{1,4})")
_NUMERIC_DATE = re.compile(
    r"(\d{1,4})(?:-(\d\d?)-|/(\d\d?)/|\. ?(\d\d?)\. ?|[年년] ?(\d\d?)[月월] ?)(\d{1,4})[.日일]?"
    r"|(\d{4})(\d\d)(\d\d)"
)
_MONTH_NAMES = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|mrt|maa apr|avr|abr may|mai|mag|mei jun|juin|giu "
    "jul|juil|lug aug|aoû|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), start=1)
    for name in names.split("|")
}


def fold(name: str) -> str:
    """A name without its letter case, spacing and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def month_number(name: str) -> int | None:
    return _MONTHS.get(name[:4].lower()) or _MONTHS.get(name[:3].lower())


def is_half_of_day(cell: str) -> bool:
    return _HALF.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return _UNIT_LABEL.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def split_unit(cell: str) -> tuple[str, str]:
    """'−1.5 °C' as ('-1.5', '°C')."""
    if cell.isascii():
        if cell[-1:].isdigit() and "/" not in cell and "m" not in cell:
            return cell, ""
    else:
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°"))
        cell = cell.replace("−", "-").replace("–", "-")
    match = _UNIT_SUFFIX.fullmatch(cell) if len(cell) <= _LONGEST else None
    return (match[1], match[2]) if match else (cell, "")


def split_any_unit(cell: str) -> tuple[str, str]:
    """As `split_unit`, but with any word after the number as its unit."""
    text, unit = split_unit(cell)
    match = None if unit or len(text) > _LONGEST else _ANY_SUFFIX.fullmatch(text)
    return (match[1], match[2]) if match and number(text, ".") is None else (text, unit)


def number(text: str, mark: str) -> float | None:
    """The value of a text with this decimal mark, and perhaps grouped thousands."""
    return float(text.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else None


def split_clock(cell: str) -> tuple[str, re.Match[str] | None]:
    """A timestamp as the text of its date and the match of its time of day."""
    if len(cell) > _LONGEST:
        return cell, None
    if not _PLAIN_TIME.fullmatch(cell):
        cell = re.sub("[\u200e\u200f]", "", cell)  # marks of the writing's direction
        cell = re.sub("[\xa0\u202f]", " ", cell)
        cell = _ODD_CLOCK.sub(":", _AROUND_CLOCK.sub(" ", cell))
        if half := _HALF_AFTER.search(cell) or _HALF_BEFORE.search(cell):
            time = f"{half['time'].replace('.', ':', 2 - half['time'].count(':'))} "
            cell = (
                f"{cell[: half.start()]} {time}{'AM' if half['am'] else 'PM'}{cell[half.end() :]}"
            )
    clock = CLOCK.search(cell)
    if clock is None:
        cell = _UNUSUAL_CLOCK.sub(r" \1:\2:\3", cell)
        clock = CLOCK.search(cell)
    if clock is None:
        return cell, None
    return f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,،_-[]"), clock


def date_fields(text: str) -> tuple[str, ...] | None:
    """The three fields of a date, in the order written."""
    text = _AROUND_DATE.sub("", text).strip(" ,").replace(" de ", " ")
    if match := _NUMERIC_DATE.fullmatch(text):
        return tuple(filter(None, match.groups()))
    match = _DATE.fullmatch(text)
    words = [part for part in match.groups() if not part.isdecimal()] if match else []
    return match.groups() if match and len(words) == 1 and month_number(words[0]) else None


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
