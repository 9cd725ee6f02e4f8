"""The type in which Delta or Parquet holds a column without loss. None stands for text."""

import re
from collections.abc import Sequence
from typing import Any

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError

_WIDER: dict[object, pl.DataType] = {
    pl.UInt8: pl.Int16(),
    pl.UInt16: pl.Int32(),
    pl.UInt32: pl.Int64(),
    pl.UInt64: pl.Decimal(20, 0),
    pl.Float16: pl.Float32(),
}
_IN_DELTA = (
    *(pl.Boolean, pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Float32, pl.Float64),
    *(pl.Decimal, pl.String, pl.Binary, pl.Date),
)
_NEEDS_COLUMN_MAPPING = re.compile(r"[ ,;{}()\n\t=]")


def parquet_type(dtype: pl.DataType) -> pl.DataType | None:
    return None if dtype in (pl.Int128, pl.UInt128) else dtype


def delta_type(dtype: pl.DataType, has_nanoseconds: bool = True) -> pl.DataType | None:
    if isinstance(dtype, pl.Datetime):
        if dtype.time_unit == "ns" and has_nanoseconds:
            return None
        return pl.Datetime("us", "UTC" if dtype.time_zone else None)
    if isinstance(dtype, pl.List | pl.Array):
        inner = delta_type(_instance(dtype.inner))
        return None if inner is None else pl.List(inner)
    if isinstance(dtype, pl.Struct):
        fields = {field.name: delta_type(_instance(field.dtype)) for field in dtype.fields}
        held = {name: kind for name, kind in fields.items() if kind is not None}
        return pl.Struct(held) if held and len(held) == len(fields) else None
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null):
        return pl.String()
    return dtype if isinstance(dtype, _IN_DELTA) else _WIDER.get(dtype.base_type())


def _instance(dtype: Any) -> pl.DataType:
    return pl.Series(dtype=dtype).dtype


def type_note(name: str, before: object, after: pl.DataType | None, holder: str) -> Note:
    start = f"{name} ({before}) has no exact type in {holder}, so it is stored as"
    if after is None:
        return Note("stored_as_text", f"{start} canonical text.", name)
    return Note("stored_in_other_type", f"{start} {after}, which holds each of its values.", name)


def check_delta_names(names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if seen.setdefault(name.lower(), name) != name:
            raise SourceError(
                f"Delta cannot tell the columns {seen[name.lower()]!r} and {name!r} apart. "
                "Rename one in the source or in a query."
            )


def delta_name_notes(names: Sequence[str]) -> list[Note]:
    return [
        Note(
            "unusual_delta_name",
            f"The column {name!r} keeps its name, but Spark may refuse a Delta column whose name "
            "has a space or any of ,;{}()= in it. For Spark, rename it in a query.",
            name,
        )
        for name in names
        if _NEEDS_COLUMN_MAPPING.search(name)
    ]
