"""What a user can say about a log that the file leaves open."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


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

    @field_validator("missing", mode="before")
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
