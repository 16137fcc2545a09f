"""The arguments of the public functions: checking them, and naming them in errors.

Typer checks the command line's options. This does the same for what a Python caller passes.
"""

import json
import numbers
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from hushnet.datalogs.options import ReadOptions
from hushnet.errors import InputError, RunError
from hushnet.scenario.files import Overrides, ScenarioLike, parse_value
from hushnet.scenario.given import Given, with_functions_named
from hushnet.studies.compare.matching import Match
from hushnet.studies.sweep.values import MAX_SETTINGS, distinct, parse_values

MOST_WORKERS = 256  # as for --workers

# A flag counts only as a word of its own, so that paths and quoted names are left as they are.
_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)")
_SET = re.compile(r"(?<!\S)--set ([\w.]+)=(\S+)$")
_WHERE = re.compile(r"""(?: --where (?=\S*=|')(?:'[^']*'|"'"|[^\s'"])+)+""")
_PHRASES = {
    "set --hold": "set hold=True",
    "--vary seed": 'vary["seed"]',
    "--match delta": 'match="delta"',
    "--match rmse": 'match="rmse"',
    "--match rate": 'match="rate"',
    "listed by --help": "listed by help(hushnet.advise)",
}
_ARGUMENT_OF = {"set": "overrides"} | {
    name.replace("_", "-"): name
    for name in (
        *("out", "workers", "scheduler", "vary", "seeds", "estimation_only"),
        *("column", "tolerance", "sample_time", "model", *ReadOptions.model_fields),
    )
}


@contextmanager
def errors_naming_arguments() -> Iterator[None]:
    """Name Python arguments in errors, whose text is written with the command line's flags."""
    try:
        yield
    except (InputError, RunError) as error:
        error.args = (_name_arguments(str(error)),)
        raise


def _name_arguments(text: str) -> str:
    text = _SET.sub(lambda m: f"overrides={json.dumps({m[1]: parse_value(m[2])})}", text)
    text = _WHERE.sub(lambda m: f" where={_as_dict(m[0])}", text)
    for phrase, in_python in _PHRASES.items():
        text = text.replace(phrase, in_python)
    return _FLAG.sub(lambda m: f"`{_ARGUMENT_OF[m[1]]}`" if m[1] in _ARGUMENT_OF else m[0], text)


def _as_dict(flags: str) -> str:
    pairs = (word.partition("=") for word in shlex.split(flags)[1::2])
    return json.dumps({column: value for column, _, value in pairs}, ensure_ascii=False)


def _wrong(name: str, value: object, remedy: str) -> InputError:
    shown = " ".join(repr(value).split())
    shown = shown if len(shown) <= 40 else f"this {type(value).__name__}"
    return InputError(f"`{name}` cannot be {shown}; {remedy}")


def as_scenario(value: object) -> ScenarioLike:
    if not isinstance(value, str | os.PathLike | Mapping):
        raise _wrong("scenario", value, "give a path, a shipped name or a mapping")
    return value


def as_overrides(value: object) -> Overrides:
    return {} if value is None else _by_key("overrides", value, '{"trigger.delta": 5}')


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise _wrong(name, value, "give a path")
    return Path(value)


def as_folder(out: object) -> Path | None:
    return None if out is None else as_path("out", out)


def as_text(name: str, value: object) -> str | None:
    if not isinstance(value, str | None):
        raise _wrong(name, value, "give a string")
    return value


def as_match(value: object) -> Match:
    if not isinstance(value, str) or value not in tuple(Match):
        *others, last = (repr(each.value) for each in Match)
        raise _wrong("match", value, f"choose {', '.join(others)} or {last}")
    return Match(value)


def as_count(name: str, value: object, most: int | None = None) -> int | None:
    if value is None:
        return None
    count = int(value) if isinstance(value, numbers.Integral) else 0
    if isinstance(value, bool) or count < 1 or (most and count > most):
        raise _wrong(name, value, "give a whole number from 1" + (f" to {most}" if most else ""))
    return count


def as_workers(value: object) -> int | None:
    return as_count("workers", value, MOST_WORKERS)


def as_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _wrong(name, value, "give a number")
    return float(value)


def as_numbers(name: str, value: object) -> list[float]:
    """A list of numbers, from one or several."""
    return [as_number(name, each) for each in _one_or_several(name, value)]


def as_names(name: str, value: object) -> list[str]:
    """A list of names, from none, one or several. A column may be named by its number."""
    names = [] if value is None else _one_or_several(name, value)
    for each in names:
        if type(each) not in (str, int):
            raise _wrong(name, each, "give a name, or a list of names")
    return list(map(str, names))


def as_read_options(given: Mapping[str, object]) -> dict[str, Any]:
    for name in given:
        if name not in ReadOptions.model_fields:
            known = ", ".join(ReadOptions.model_fields)
            raise InputError(f"advise has no argument `{name}`; the log's options are {known}")
    return {name: _json_value(name, value) for name, value in given.items()}


def as_variations(vary: object) -> dict[str, list[Any]]:
    """Each key's values without repeats, as the same sweep would have them on the command line."""
    variations = {}
    for key, given in _by_key("vary", vary, '{"trigger.delta": [1, 2.5, 5]}').items():
        name = f"vary[{json.dumps(key)}]"
        named = with_functions_named(given) if key in ("trigger.rule", "model.name") else given
        values = given if isinstance(given, str) else _several(name, named)
        if values is None or values == []:
            raise _wrong(name, given, 'give a list, an array, a range or a string such as "1:8"')
        if hasattr(given, "dtype") and all(map(_is_whole_float, values)):
            # np.linspace gives floats, which a key such as filter.particles would refuse.
            values = list(map(int, values))
        try:
            variations[key] = parse_values(values) if isinstance(values, str) else distinct(values)
        except InputError as error:
            raise InputError(f"`{name}`: {error}") from None
    return variations


def _is_whole_float(value: object) -> bool:
    return isinstance(value, float) and value.is_integer() and abs(value) < 2**53


def _by_key(name: str, value: object, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise _wrong(name, value, f"give a mapping with dotted keys, such as {example}")
    return value


def _one_or_several(name: str, value: object) -> list[Any]:
    several = _several(name, value)
    return [_json_value(name, value)] if several is None else several


def _several(name: str, value: object) -> list[Any] | None:
    """The items of an ordered collection, or None for anything else."""
    unordered_or_single = isinstance(value, str | bytes | Mapping | Set)
    if unordered_or_single or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return None
    items = list(islice(value, MAX_SETTINGS + 1))  # an iterator may have no end
    if len(items) > MAX_SETTINGS:
        raise InputError(f"`{name}` is over the limit of {MAX_SETTINGS:,} values; use fewer")
    return [_json_value(name, each) for each in items]


def _json_value(name: str, value: object) -> Any:
    """Arrays, tuples, NumPy's numbers and paths become what summary.json can hold."""
    if isinstance(value, Given):
        return value

    def convert(part: Any) -> Any:
        return os.fspath(part) if isinstance(part, os.PathLike) else part.tolist()

    try:
        return json.loads(json.dumps(value, default=convert))
    except (AttributeError, TypeError, ValueError):
        raise _wrong(name, value, "give numbers, strings, or lists of them") from None
