"""A column as the connectors know it, and notes about what had to be done to it."""

from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

# A column whose values have no exact Polars type is read as text, and its form says what that text
# stands for. The statistics may parse a `number`. A `uuid`, `json` or `other` is only copied.
Form = Literal["plain", "number", "uuid", "json", "other"]
NOT_FINITE = "NaN or infinity"  # NaN counts as a gap, so this irregularity can hide gaps.


@dataclass(frozen=True)
class Note:
    """Something to tell the user, such as a guess about a file. The flows turn it into an event."""

    code: str
    message: str
    column: str | None = None
    severity: Literal["info", "warning"] = "info"


@dataclass(frozen=True)
class Column:
    """A column's name, its type in the database (`sql_type`) and its type in Polars (`dtype`).

    `as_text` means that the database has no fitting type, so it stores the values as canonical text
    (see canonical.py).
    """

    name: str
    dtype: pl.DataType
    sql_type: str = ""
    form: Form = "plain"
    as_text: bool = False
    irregularity: str = ""  # Its unusual values, in words for a note: "infinite dates".

    def to_json(self) -> dict[str, Any]:
        arguments = {
            key: getattr(self.dtype, key)
            for key in ("precision", "scale", "time_unit", "time_zone")
            if hasattr(self.dtype, key)
        }
        return {
            "name": self.name,
            "dtype": str(self.dtype.base_type()),
            "dtype_arguments": arguments,
            "sql_type": self.sql_type,
            "form": self.form,
            "as_text": self.as_text,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Column":
        kind = getattr(pl.datatypes, stored["dtype"])
        if not (isinstance(kind, type) and issubclass(kind, pl.DataType)):
            raise ValueError(f"{stored['dtype']} is not a data type")
        dtype = kind(**stored["dtype_arguments"])
        return cls(stored["name"], dtype, stored["sql_type"], stored["form"], stored["as_text"])


def counter(name: str) -> Column:
    """A 64-bit integer column, for mdcore's own row and imputation numbers."""
    return Column(name, pl.Int64(), "BIGINT")


def empty_frame(columns: list[Column]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(column.name, [], column.dtype) for column in columns])
