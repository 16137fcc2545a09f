"""Finding, reading, overriding and writing scenarios."""

import copy
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError

from hushnet.errors import InputError
from hushnet.scenario.given import GIVEN_KEYS, Given, given_model, was_given
from hushnet.scenario.schema import Scenario
from hushnet.scenario.section import Added, Cosmetic

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Mapping[str, Any]

MAX_FILE_BYTES = 1024 * 1024
FILE_KEYS = ("model", "trigger", "source")  # the sections whose `file` is a path


def shipped_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    in_checkout = package.parents[1] / "scenarios"
    return package / "shipped" if (package / "shipped").is_dir() else in_checkout


def shipped_names() -> list[str]:
    return sorted(path.stem for path in shipped_folder().glob("*.toml"))


def load_scenario(scenario: ScenarioLike, overrides: Overrides | None = None) -> Scenario:
    """Read a scenario from a path, a shipped name, or a mapping laid out like the file."""
    if isinstance(scenario, Mapping):
        data, origin = _plain(_with_model_named(scenario)), "the scenario"
    else:
        path = _find(os.fspath(scenario))
        data, origin = _parse(path), os.fspath(scenario)
        _anchor_paths(data, path.parent)
    for name in overrides or ():
        if not isinstance(name, str):
            raise InputError(f"{name!r} is not a key; write dotted names, such as 'trigger.delta'")
    # A new model goes first, because it drops the old model's parameters and labels.
    for name, value in sorted(
        _flat(_with_model_named(overrides or {})), key=lambda item: not _names_model(item[0])
    ):
        _assign(data, name, _plain(value))
    _anchor_paths(data, Path.cwd())
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise InputError(_explain(error, origin, overrides or {})) from None


def override(scenario: Scenario, overrides: Overrides) -> Scenario:
    data = to_mapping(scenario)
    for section, name in GIVEN_KEYS:
        if isinstance(value := getattr(getattr(scenario, section), name, None), Given):
            data[section][name] = value
    return load_scenario(data, overrides)


def to_mapping(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(mode="json", exclude_none=True)


def identity(section: BaseModel) -> dict[str, Any]:
    """`to_mapping` without added keys at their defaults, so that every release gives the same."""
    data = section.model_dump(mode="json", exclude_none=True)
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if Cosmetic in field.metadata or (Added in field.metadata and value == field.default):
            data.pop(name, None)
        elif isinstance(value, BaseModel):
            data[name] = identity(value)
    return data


def to_toml(scenario: Scenario) -> str:
    return tomli_w.dumps(to_mapping(scenario))


def parse_value(text: str) -> Any:
    """A TOML value, or else a bare word."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, bool | int | float | str | list | dict) else text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The KEY=VALUE pairs of `--set`."""
    overrides = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as --set trigger.delta=5")
        overrides[name.strip()] = parse_value(value.strip())
    return overrides


def read_text(path: Path) -> str:
    """A small text file of the user's: a scenario, a model or a trigger."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes")
        return data.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None


def known_keys(section: type[BaseModel] = Scenario, prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if inner := section_type(field.annotation):
            keys += known_keys(inner, f"{prefix}{name}.")
    return keys


def section_type(annotation: Any) -> type[BaseModel] | None:
    kinds = (annotation, *get_args(annotation))
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def _find(name: str) -> Path:
    path = Path(name)
    if os.path.isfile(path / "scenario.toml"):
        return path / "scenario.toml"
    if os.path.exists(path) and not path.is_dir():
        return path
    names = shipped_names()
    if (stem := name.removeprefix("scenarios/").removesuffix(".toml")) in names:
        return shipped_folder() / f"{stem}.toml"
    raise InputError(f"there is no scenario {name}; give a TOML file or one of {', '.join(names)}")


def _parse(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _plain(value: Any) -> Any:
    """A value as TOML would give it: arrays and tuples become lists, and paths strings."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return Given.of(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def _flat(overrides: Overrides) -> Iterator[tuple[str, Any]]:
    """A section that is given whole, as its dotted keys."""
    for name, value in overrides.items():
        if isinstance(value, Mapping) and "." not in name:
            yield from ((f"{name}.{inner}", each) for inner, each in value.items())
        else:
            yield name, value


def _with_model_named(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """A `model` that has functions, in place of a name or a file, becomes one given object."""
    model = keys.get("model")
    if isinstance(model, Mapping):
        is_own = any(callable(part) for name, part in model.items() if name != "name")
    else:
        is_own = callable(model) or hasattr(model, "h")
    return {**keys, "model": {"name": given_model(model)}} if is_own else keys


def _anchor_paths(data: dict[str, Any], folder: Path) -> None:
    trigger = data.get("trigger")
    if isinstance(trigger, dict) and str(trigger.get("rule")).endswith(".py"):
        trigger["file"] = trigger.pop("rule")
    for name in FILE_KEYS:
        section = data.get(name)
        if isinstance(section, dict) and isinstance(section.get("file"), str):
            if was_given(section["file"]):
                continue
            if "\0" in section["file"]:
                raise InputError(f"{name}.file holds a NUL character; check the path")
            section["file"] = os.path.abspath(folder / os.path.expanduser(section["file"]))


def _names_model(name: str) -> bool:
    return name in ("model.name", "model.file")


def _assign(data: dict[str, Any], name: str, value: Any) -> None:
    *sections, last = name.split(".")
    table = data
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"cannot set {name}: {section} is a value, not a section")
    current = table.get(last, "ungm" if "file" not in table else None)
    if _names_model(name) and current != value:
        table.clear()
        data.pop("labels", None)
        data.pop("truth", None)
    if name in ("trigger.rule", "trigger.file"):  # each replaces the other
        table.pop("rule", None)
        table.pop("file", None)
    table[last] = value


def _explain(error: ValidationError, origin: str, overrides: Overrides) -> str:
    keys = known_keys()
    lines: dict[str, str] = {}
    for problem in error.errors():
        parts = [str(part) for part in problem["loc"]]
        if problem["type"] == "extra_forbidden":
            name = ".".join(parts)
            if isinstance(problem["input"], dict) and problem["input"]:
                name += f".{next(iter(problem['input']))}"
            same_ending = [each for each in keys if each.endswith("." + name.split(".")[-1])]
            nearest = difflib.get_close_matches(name, same_ending or keys, 1, 0.0)[0]
            text = f"{name} is not a key; did you mean {nearest}?"
        else:
            name = ".".join(parts[:2]) if ".".join(parts[:2]) in keys else parts[0]
            message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            # Pydantic writes out every digit of a bound such as 1e100.
            message = re.sub(r"[\d.]{20,}$", lambda bound: f"{float(bound[0]):g}", message)
            if problem["type"] == "missing":
                text = f"{name} is missing; add it"
            elif problem["type"] == "model_type":
                text = f"{name} is a section; set one of its keys, as in {name}.KEY"
            elif isinstance(problem["input"], dict):
                text = f"[{name}] {message}"
            else:
                text = f"{name} = {repr(problem['input'])[:60]} {message[0].lower()}{message[1:]}"
        # A union gives an error for each member. One about the value says more than one about type.
        if name not in lines or not problem["type"].endswith("_type"):
            lines[name] = text if name in overrides else f"{origin}: {text}"
    return "\n".join(lines.values())
