"""What a user can say about a log that the file leaves open."""

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

ANY_VALUE = "*"  # in `where`: the column's values do not tell series apart
_PERIODS = (1e-30, 1e30)


class ReadOptions(BaseModel):
    """Each option is found from the file unless it is given."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    missing: tuple[float, ...] = Field(
        default=(), description="Numbers that stand for a missing sample, such as -9999."
    )
    time_column: str | None = Field(
        default=None,
        description="The column with the times, several joined by '+' (Date+Time), or 'none' "
        "to replay the rows as they stand.",
    )
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = Field(
        default=None, description="The unit of a time column that holds plain numbers."
    )
    date_order: Literal["ymd", "dmy", "mdy"] | None = Field(
        default=None, description="The order of year, month and day in a date such as 01/02/03."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    separator: str | None = Field(
        default=None, description="The character between columns, or 'tab' or 'space'."
    )
    header_line: int | None = Field(
        default=None, ge=0, description="The line with the column names, or 0 if there is none."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1252.")
    sheet: str | None = Field(default=None, description="The sheet of an xlsx workbook, by name.")
    where: dict[str, str] = Field(
        default={},
        description="The value that each of these columns has in the rows to read, as in "
        '`{ device = "fridge" }`.',
    )
    hold: bool = Field(
        default=False, description="A value lasts until the next row, as in a log of changes."
    )
    wrap: tuple[float, ...] = Field(
        default=(),
        description="An angle's period, such as 360: one for all columns, or one for each, "
        "with 0 for none.",
    )

    def periods(self, channels: int) -> tuple[float, ...] | None:
        """`wrap` for each channel, or None if it has too many periods or too few."""
        periods = (self.wrap or (0.0,)) * (channels if len(self.wrap) <= 1 else 1)
        return periods if len(periods) == channels else None

    @field_validator("where", mode="before")
    @classmethod
    def _as_table(cls, value: object) -> object:
        table: dict[str, str] = {}
        for column, wanted in _conditions(value):
            if table.setdefault(column, wanted) != wanted:
                raise ValueError(f"give one value for {column!r}")
        return table

    @field_validator("wrap")
    @classmethod
    def _periods_in_range(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        if not all(period == 0 or _PERIODS[0] <= period <= _PERIODS[1] for period in value):
            raise ValueError("needs a positive period, such as 360, or 0 for none")
        return value

    @field_validator("missing", "wrap", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, int | float | str) else value

    @field_validator("time_column", "sheet", mode="before")
    @classmethod
    def _number_as_name(cls, value: object) -> object:
        return str(value) if type(value) is int else value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value not in (None, "tab", "space", "\\t") and (len(value) != 1 or value in '"\r\n'):
            raise ValueError("give one character, or 'tab' or 'space'")
        return value


def _conditions(given: object, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Columns and values, from a table or from texts such as 'device=fridge'."""
    if isinstance(given, Mapping):
        for name, value in given.items():
            if isinstance(value, Mapping):  # TOML takes the dots of a nested field for tables
                yield from _conditions(value, f"{prefix}{name}.")
            elif isinstance(value, str | int | float):
                yield f"{prefix}{name}", str(value)
            else:
                raise ValueError(f"give one text or number for {name!r}")
        return
    for text in given if isinstance(given, list | tuple) else [given]:
        column, equals, value = str(text).partition("=")
        if not equals or not column.strip():
            raise ValueError("needs COLUMN=VALUE, such as device=fridge")
        yield column.strip(), value.strip()
