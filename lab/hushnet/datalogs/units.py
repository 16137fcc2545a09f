"""Units after a column's numbers, whose prefix may change from cell to cell."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal

from hushnet.datalogs.cells import PREFIXED_UNITS

_POWERS = {"p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1, "": 0, "h": 2, "k": 3}
_POWERS |= {"K": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_PREFIXES = {prefix: Decimal(10) ** power for prefix, power in _POWERS.items()}
_PREFIXES |= {f"{letter}i": Decimal(1024) ** n for n, letter in enumerate("KMGTP", 1)}
_DURATIONS = {"min": 60, "mins": 60, "hour": 3600, "hours": 3600, "day": 86400, "days": 86400}
# Dashboards shorten plain numbers, as in '1.2 K' or '3 Mil'.
_MULTIPLES = {"K": 3, "k": 3, "M": 6, "Mil": 6, "G": 9, "B": 9, "Bil": 9, "Tri": 12}


def common_unit(numbers: Mapping[str, list[float]]) -> tuple[str, dict[str, Decimal]] | None:
    """One unit for numbers that are listed by theirs, and each unit's size in it.

    That is the unit without a prefix if it occurs, and otherwise the commonest. None if the units
    differ by more than a prefix.
    """
    if "" in numbers:
        return _as_multiples(numbers)
    readings = [dict(_meanings(unit)) for unit in numbers]
    base = next((base for base in readings[0] if all(base in each for each in readings)), None)
    if base is None:
        return None
    sizes = {unit: each[base] for unit, each in zip(numbers, readings, strict=True)}
    counts = Counter({unit: len(values) for unit, values in numbers.items()})
    target = base if base in sizes else counts.most_common(1)[0][0]
    return target, {unit: size / sizes[target] for unit, size in sizes.items()}


def _meanings(unit: str) -> list[tuple[str, Decimal]]:
    """Each base unit that this may be a multiple of, with the factor."""
    unit = re.sub(r"l(?=$|/)", "L", unit) if re.fullmatch(r".?l(/.*)?", unit) else unit
    found = [(unit, Decimal(1))]
    if unit in _DURATIONS:
        found.append(("s", Decimal(_DURATIONS[unit])))
    word, space, rest = unit.partition(" ")
    if space and word in _MULTIPLES:  # as in '1.2 K ppm'
        found.append((rest, Decimal(10) ** _MULTIPLES[word]))
    for prefix, size in _PREFIXES.items():
        base = unit.removeprefix(prefix)
        if base != unit and re.fullmatch(rf"({PREFIXED_UNITS})(/.+)?", base):
            found.append((base, size))
    return found


def _as_multiples(numbers: Mapping[str, list[float]]) -> tuple[str, dict[str, Decimal]] | None:
    """Plain numbers beside '1.2 K', if that is nearer to them as 1,200 than as 1.2 kelvin."""
    units = [unit for unit in numbers if unit]
    if not all(unit in _MULTIPLES for unit in units):
        return None
    lowest = min(units, key=_MULTIPLES.__getitem__)
    plain, shortened = max(map(abs, numbers[""])), min(map(abs, numbers[lowest]))
    if not (shortened >= 1 and 0 <= plain <= 1000):
        return None
    if len(units) == 1 and plain < shortened * math.sqrt(1000):
        return None
    return "", {unit: Decimal(10) ** _MULTIPLES.get(unit, 0) for unit in numbers}
