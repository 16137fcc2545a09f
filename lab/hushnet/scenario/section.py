"""The base of every table in a scenario file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def key(default: object, description: str, **limits: Any) -> Any:
    return Field(default=default, description=description, **limits)


@dataclass(frozen=True)
class OneOf:
    """Marks a key whose values are a registry's names, looked up when a scenario is read."""

    names: Callable[[], Iterable[str]]
    also: Callable[[object], bool] = lambda value: False  # what else it allows
    any_case: bool = False

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._check)

    def _check(self, value: object) -> object:
        if self.any_case and isinstance(value, str):
            value = next((name for name in self.names() if name.lower() == value.lower()), value)
        if not self.also(value) and value not in (names := list(self.names())):
            *others, last = map(repr, names)
            raise ValueError(f"should be {' or '.join(filter(None, [', '.join(others), last]))}")
        return value


def any_case_of(names: Callable[[], Iterable[str]]) -> OneOf:
    """For a key that may be left unset, and whose names people write in either case."""
    return OneOf(names, also=lambda value: value is None, any_case=True)


class Added:
    """Marks a key that the first release lacked. At its default, `identity` leaves it out."""


class Cosmetic:
    """Marks a key that changes no result. `identity` always leaves it out."""
