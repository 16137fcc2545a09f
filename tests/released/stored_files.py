"""Where the release's files are, and how today's results are held against them."""

import csv
import json
import math
import re
from pathlib import Path

STORED = Path(__file__).with_name("stored")
INPUTS = STORED / "inputs"

# Room for another processor's rounding. The default filter's finite differences magnify that to
# 2e-10 of a value. An estimate can lie near 0, so its error is held against the state's scale, 1.
RELATIVE, ABSOLUTE, ABSOLUTE_FOR_STATES = 1e-8, 1e-12, 1e-8
STATE_COLUMN = re.compile(r"/(mean|x)_\d+/")

# The release counts the time after the last sample towards the battery's life, which is wrong.
UNPINNED = {"battery_days", "battery_days_low", "battery_days_high"}


def read_json(path):
    return json.loads(path.read_bytes())


def read_table(path):
    """A CSV file as lists by heading, with None for an empty cell."""
    with path.open(newline="", encoding="utf-8") as file:
        headings, *rows = csv.reader(file)
    return {heading: [_cell(row[i]) for row in rows] for i, heading in enumerate(headings)}


def as_table(frame):
    """A DataFrame in the form of `read_table`."""
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def assert_kept(released, today, unpinned=()):
    """Every released key is still there with its value. New keys are allowed.

    A key in `unpinned` must be there, at whatever depth it was, and may have any value.
    """
    found = list(_differences(released, today, UNPINNED.union(unpinned), ""))
    assert not found, f"{len(found)} differences from the release:\n" + "\n".join(found[:20])


def assert_keys_kept(released, today):
    assert _key_paths(released) - _key_paths(today) == set()


def _differences(released, today, unpinned, place):
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key not in today:
                yield f"{place}/{key} is gone"
            elif key not in unpinned:
                yield from _differences(value, today[key], unpinned, f"{place}/{key}")
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for index, pair in enumerate(zip(released, today, strict=True)):
            yield from _differences(*pair, unpinned, f"{place}/{index}")
    elif not _same(released, today, place):
        yield f"{place} was {released!r:.200} and is {today!r:.200}"


def _same(released, today, place):
    if isinstance(released, float) and isinstance(today, int | float):
        absolute = ABSOLUTE_FOR_STATES if STATE_COLUMN.search(place) else ABSOLUTE
        return math.isclose(released, today, rel_tol=RELATIVE, abs_tol=absolute)
    return released == today


def _key_paths(data, place=""):
    if isinstance(data, list):
        return {path for each in data for path in _key_paths(each, place)}
    if isinstance(data, dict):
        inner = [_key_paths(value, f"{place}/{key}") for key, value in data.items()]
        return {f"{place}/{key}" for key in data}.union(*inner)
    return set()


def _cell(text):
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text or None
