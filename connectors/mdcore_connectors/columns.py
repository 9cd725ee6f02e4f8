"""A column as the connectors know it, and notes about what had to be done to it."""

from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

# Anything but `plain` is read as text that stands for a value with no exact Polars type.
# `number` is such text that statistics may parse; the others pass through.
Form = Literal["plain", "number", "uuid", "json", "other"]
NOT_FINITE = "NaN or infinity"  # The one oddity that may hold gaps.


@dataclass(frozen=True)
class Note:
    """A connector's event."""

    code: str
    message: str
    column: str | None = None
    severity: Literal["info", "warning"] = "info"


@dataclass(frozen=True)
class Column:
    """`dtype` is what it is read as. With `as_text`, the database holds its canonical text."""

    name: str
    dtype: pl.DataType
    sql_type: str = ""
    form: Form = "plain"
    as_text: bool = False
    irregularity: str = ""  # What it holds that a reader may not expect.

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
    return Column(name, pl.Int64(), "BIGINT")


def empty_frame(columns: list[Column]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(column.name, [], column.dtype) for column in columns])
