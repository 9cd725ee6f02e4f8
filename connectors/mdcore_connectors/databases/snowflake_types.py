"""Snowflake's types: what each is read as, and which holds another engine's column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import as_irregular, flag, maximum_of_each
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression

_PLAIN: dict[str, tuple[str, pl.DataType]] = {
    "BOOLEAN": ("BOOLEAN", pl.Boolean()),
    "REAL": ("FLOAT", pl.Float64()),
    "DATE": ("DATE", pl.Date()),
}
_STORED: dict[type[pl.DataType], str] = {
    pl.Boolean: "BOOLEAN",
    **dict.fromkeys((pl.Int8, pl.Int16, pl.Int32, pl.Int64), "NUMBER(38,0)"),
    **dict.fromkeys((pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64), "NUMBER(38,0)"),
    **dict.fromkeys((pl.Float32, pl.Float64), "FLOAT"),
    pl.String: "VARCHAR",
    pl.Binary: "BINARY",
    pl.Date: "DATE",
    pl.Time: "TIME(9)",
}
_JSON = ("VARIANT", "OBJECT", "ARRAY", "MAP", "VECTOR")
_SPATIAL = ("GEOGRAPHY", "GEOMETRY")
_COUNTER_DIGITS = 18  # Those of count(*). The widest NUMBER that always fits 64 bits.
_LARGEST_SCALE = 37
_NANOSECOND_YEARS = (1678, 2261)
_TEXT = sql.NativeType("VARCHAR")


def column_of(name: str, kind: str, described: Any) -> Column:
    """`kind` is the connector's name for the type, and `described` its entry for the column."""
    if kind in _PLAIN:
        return Column(name, _PLAIN[kind][1], _PLAIN[kind][0])
    if kind in ("TEXT", "BINARY"):
        # The length counts, since a table made before it was raised cannot take the new values.
        size = f"({described.internal_size})" if described.internal_size else ""
        if kind == "TEXT":
            return Column(name, pl.String(), f"VARCHAR{size}")
        return Column(name, pl.Binary(), f"BINARY{size}")
    if kind in ("FIXED", "DECFLOAT"):
        digits, scale = described.precision, described.scale
        if kind == "DECFLOAT" or scale is None:
            return Column(name, pl.String(), "DECFLOAT", "number")
        is_integer = scale == 0 and digits >= _COUNTER_DIGITS
        dtype = pl.Int64() if is_integer else pl.Decimal(digits, scale)
        return Column(name, dtype, f"NUMBER({digits},{scale})")
    if kind == "TIME":
        return Column(name, pl.Time(), f"TIME({described.scale})")
    if kind.startswith("TIMESTAMP"):
        zone = "UTC" if kind.endswith(("_TZ", "_LTZ")) else None
        return Column(name, pl.Datetime("us", zone), f"{kind}({described.scale})")
    return Column(name, pl.String(), kind, "json" if kind in _JSON else "other")


def _base(column: Column) -> str:
    return column.sql_type.partition("(")[0]


def _size(column: Column) -> int:
    """The digits of a number, or of a time's fraction."""
    return int(column.sql_type.partition("(")[2].rstrip(")").partition(",")[0])


def _outside(value: Expression, low: int, high: int) -> Expression:
    return sa.not_(value.between(sql.number(low), sql.number(high)))


def _unusual(column: Column) -> dict[str, Expression]:
    """Tests for the values that the type allows and the column's dtype does not."""
    value, tests = sql.column(column.name), {}
    if column.dtype == pl.Int64 and _size(column) > _COUNTER_DIGITS:
        tests["wide"] = _outside(value, -(2**63), 2**63 - 1)
    if column.dtype in (pl.Date, pl.Datetime):
        tests["far"] = _outside(sa.func.year(value), 1, 9999)
    if column.dtype == pl.Datetime and _size(column) > 6:
        nanoseconds = sa.func.date_part(sql.constant("nanosecond"), value)
        tests["fine"] = nanoseconds % sql.number(1000) != sql.number(0)
        tests["remote"] = _outside(sa.func.year(value), *_NANOSECOND_YEARS)
    return tests


def fitted_to_values(
    db: Database, relation: sa.FromClause, columns: Sequence[Column]
) -> list[Column]:
    """The default types hold 38 digits and nanoseconds, which few columns use. One query tells."""
    tests = [_unusual(column) for column in columns]
    flags = iter(maximum_of_each(db, relation, [flag(t) for own in tests for t in own.values()]))
    return [
        _fitted(column, {name for name in own if next(flags)})
        for column, own in zip(columns, tests, strict=True)
    ]


def _fitted(column: Column, found: set[str]) -> Column:
    if "wide" in found:
        return replace(column, dtype=pl.Decimal(_size(column), 0))
    if "far" in found:
        return as_irregular(column, "years outside 1 to 9999")
    if {"fine", "remote"} <= found:
        return as_irregular(column, "both nanoseconds and years outside 1678 to 2261")
    if "fine" in found and isinstance(column.dtype, pl.Datetime):
        return replace(column, dtype=pl.Datetime("ns", column.dtype.time_zone))
    return column


def stored_type(column: Column, facts: ValueFacts) -> str | None:
    dtype = column.dtype
    if facts.far_dates or column.form == "json":  # A VARIANT would rewrite the text.
        return None
    if isinstance(dtype, pl.Decimal):
        return f"NUMBER({dtype.precision},{dtype.scale})" if dtype.scale <= _LARGEST_SCALE else None
    if isinstance(dtype, pl.Datetime):
        kind = "TIMESTAMP_TZ" if dtype.time_zone else "TIMESTAMP_NTZ"
        return f"{kind}({9 if dtype.time_unit == 'ns' else 6})"
    return _STORED.get(dtype.base_type())


def as_text(column: Column, value: Expression) -> Expression:
    """In a spelling that loses nothing, and that no setting of the session changes."""
    base = _base(column)
    if base in _JSON:  # TO_JSON takes no structured type, and VARIANT no vector.
        listed = sa.cast(value, sql.NativeType("ARRAY")) if base == "VECTOR" else value
        return sa.func.to_json(sa.cast(listed, sql.NativeType("VARIANT")))
    if base in _SPATIAL:
        return sa.func.hex_encode(sa.func.st_asewkb(value))
    if base == "DATE" or base.startswith("TIMESTAMP"):
        clock = "" if base == "DATE" else " HH24:MI:SS.FF9"
        zone = " TZH:TZM" if base.endswith(("_TZ", "_LTZ")) else ""
        return sa.func.to_char(value, sql.constant(f"'YYYY-MM-DD{clock}{zone}'"))
    return sa.cast(value, _TEXT)


def read_expression(column: Column) -> Expression:
    value = sql.column(column.name)
    return value if column.form == "plain" or column.as_text else as_text(column, value)


def exact(column: Column, value: Expression) -> Expression:
    if _base(column) == "VARCHAR":  # The cast is for newer types that the driver reports as text.
        return sa.func.collate(sa.cast(value, _TEXT), sql.constant("''"))
    # These have no equality.
    return as_text(column, value) if _base(column) in (*_SPATIAL, "VECTOR") else value


def for_parquet(series: pl.Series) -> pl.Series:
    """In the few types whose reading Snowflake's manual describes."""
    if series.dtype == pl.UInt64:
        return series.cast(pl.Decimal(20, 0))
    if series.dtype.is_integer():
        return series.cast(pl.Int64)
    if series.dtype.is_float():
        return series.cast(pl.Float64)
    return series.cast(pl.String) if series.dtype in (pl.Categorical, pl.Enum, pl.Null) else series


def from_parquet(series: pl.Series, column: Column) -> str:
    """The SQL that takes a column from a staged file."""
    field, base = f'$1:"{series.name}"', _base(column)
    if series.dtype != pl.String:
        return f"{field}::{column.sql_type}"
    # Without a length, so that COPY itself refuses text that is too long.
    text = f"{field}::VARCHAR"
    if base in _JSON:
        return f"PARSE_JSON({text})"
    return text if base == "VARCHAR" else f"{text}::{column.sql_type}"
