"""The base of every table in a scenario file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def key(default: object, description: str, **limits: Any) -> Any:
    return Field(default=default, description=description, **limits)
