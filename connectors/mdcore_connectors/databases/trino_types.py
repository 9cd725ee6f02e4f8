"""Trino's types, and the values that its protocol sends for them."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column, Form
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression

_PLAIN: dict[str, pl.DataType] = {
    "boolean": pl.Boolean(),
    "tinyint": pl.Int8(),
    "smallint": pl.Int16(),
    "integer": pl.Int32(),
    "bigint": pl.Int64(),
    "real": pl.Float32(),
    "double": pl.Float64(),
    "varchar": pl.String(),
    "char": pl.String(),
    "varbinary": pl.Binary(),
    "date": pl.Date(),
    "time": pl.Time(),
    "timestamp": pl.Datetime("us"),
    "timestamp with time zone": pl.Datetime("us", "UTC"),
}
_FORMS: dict[str, Form] = {"uuid": "uuid", "json": "json"}
# For each Polars type, the narrowest type of Iceberg's that holds it.
_STORED: dict[type[pl.DataType], str] = {
    pl.Boolean: "boolean",
    **dict.fromkeys((pl.Int8, pl.UInt8, pl.Int16, pl.UInt16, pl.Int32), "integer"),
    **dict.fromkeys((pl.UInt32, pl.Int64), "bigint"),
    pl.UInt64: "decimal(20, 0)",
    pl.Float32: "real",
    pl.Float64: "double",
    pl.String: "varchar",
    pl.Binary: "varbinary",
    pl.Date: "date",
    pl.Time: "time(6)",
}
_NESTED = re.compile(r"(array|map|row)\(")
_NOT_IN_JSON = re.compile(r"\b(varbinary|time|timestamp|uuid|ipaddress|interval|char)\b", re.I)
_NOT_IN_ICEBERG = re.compile(
    r"\b(tinyint|smallint|json|ipaddress|unknown)([,)]|$)|\bchar\(|\binterval (day|year) to"
    r"|\btime(stamp)?\((?!6\))|\btime\(6\) with",
    re.IGNORECASE,
)
_TEXT = sql.NativeType("varchar")


def _base(sql_type: str) -> str:
    return re.sub(r"\([\d, ]+\)", "", sql_type.lower())


def column_of(name: str, sql_type: str) -> Column:
    base = _base(sql_type)
    if decimal := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", sql_type):
        return Column(name, pl.Decimal(int(decimal[1]), int(decimal[2])), sql_type)
    if base in _PLAIN:
        return Column(name, _PLAIN[base], sql_type)
    return Column(name, pl.String(), sql_type, _FORMS.get(base, "other"))


def _is_finer_than_microseconds(column: Column) -> bool:
    digits = re.match(r"time(?:stamp)?\((\d+)\)", column.sql_type)
    return bool(digits and int(digits[1]) > 6 and column.dtype != pl.String)


def irregularity(column: Column) -> tuple[Expression, str] | None:
    if not _is_finer_than_microseconds(column):
        return None
    value = sql.column(column.name)
    coarse = sql.NativeType(stored_type(column, ValueFacts()) or "")
    return sa.cast(value, coarse) != value, "fractions of a microsecond"


def stored_type(column: Column, facts: ValueFacts) -> str | None:
    dtype = column.dtype
    if facts.nanoseconds or facts.far_dates:
        return None
    if column.form == "uuid":
        return "uuid"
    if isinstance(dtype, pl.Decimal):
        return f"decimal({dtype.precision}, {dtype.scale})"
    if isinstance(dtype, pl.Datetime):
        return "timestamp(6) with time zone" if dtype.time_zone else "timestamp(6)"
    return _STORED.get(dtype.base_type())


def as_text(column: Column) -> Expression | None:
    """None for a nested type that Trino cannot write as JSON."""
    value = sql.column(column.name)
    if _NESTED.match(column.sql_type) and _NOT_IN_JSON.search(column.sql_type):
        return None
    if _NESTED.match(column.sql_type) or column.form == "json":
        return sa.func.json_format(sa.cast(value, sql.NativeType("json")))
    return sa.cast(value, _TEXT)


def fit_for_iceberg(column: Column) -> tuple[Expression, bool]:
    """The column in a type that Iceberg has, and whether that is text in place of its own.

    Left to itself, Iceberg refuses some types and rounds the fine times.
    """
    value = sql.column(column.name)
    if not _NOT_IN_ICEBERG.search(column.sql_type):
        return value, False
    if column.form == "plain" and (wider := stored_type(column, ValueFacts())):
        widened: Expression = sa.cast(value, sql.NativeType(wider))
        if _is_finer_than_microseconds(column):  # A finer value may have come since the probe.
            stop = sa.func.fail(sql.constant("'A time has a fraction of a microsecond'"))
            widened = sa.case((widened != value, stop), else_=widened)
        return widened, False
    if _NESTED.match(column.sql_type) and (wider := _nested_for_iceberg(column.sql_type)):
        return sa.cast(value, sql.NativeType(wider)), False
    text = as_text(column)
    return (value, False) if text is None else (text, True)


def _nested_for_iceberg(sql_type: str) -> str | None:
    wider = re.sub(r"\b(tinyint|smallint)(?=[,)])", "integer", sql_type)
    wider = re.sub(r"\b(time(?:stamp)?)\([0-5]\)", r"\1(6)", wider)
    return None if _NOT_IN_ICEBERG.search(wider) else wider


def read_expression(column: Column) -> Expression:
    value = sql.column(column.name)
    if column.as_text:
        return value
    if _NESTED.match(column.sql_type):
        text = as_text(column)
        return value if text is None else text
    if getattr(column.dtype, "time_zone", None):
        in_utc = sa.func.at_timezone(value, sql.constant("'UTC'"))
        return sa.cast(in_utc, sql.NativeType("timestamp(6)"))
    if column.dtype in (pl.Datetime, pl.Time):
        plain = stored_type(column, ValueFacts()) or ""
        return sa.cast(value, sql.NativeType(plain))
    return value


def series_of(values: Sequence[Any], column: Column) -> pl.Series:
    """From the protocol's JSON. Text is parsed later, as canonical text is."""
    kind = replace(column, dtype=pl.String()) if column.as_text else column
    if kind.dtype.is_float():  # NaN and infinity come as words.
        return pl.Series([v if v is None else float(v) for v in values], dtype=pl.Float64)
    if kind.dtype == pl.Boolean:
        return pl.Series(values, dtype=pl.Boolean)
    if kind.dtype.is_integer() and not kind.sql_type.startswith("decimal"):
        return pl.Series(values, dtype=pl.Int64)
    if _NESTED.match(kind.sql_type):
        values = [v if v is None or isinstance(v, str) else json.dumps(v) for v in values]
    text = pl.Series(values, dtype=pl.String)
    return text.str.decode("base64") if kind.dtype == pl.Binary else text


def loading_text(series: pl.Series) -> pl.Series:
    """The text from which Trino casts back the same value."""
    if series.dtype == pl.Binary:
        return series.bin.encode("base64")
    if series.dtype.is_float():
        return to_text(series.cast(pl.Float64)).str.replace("inf", "Infinity", literal=True)
    return to_text(series)


def from_loading_text(text: str, column: Column) -> str:
    """The SQL that turns the expression `text` into the column's type."""
    if column.sql_type == "varbinary":
        return f"from_base64({text})"
    if column.sql_type == "real":  # By way of the double, which holds it exactly.
        return f"CAST(CAST({text} AS double) AS real)"
    return f"CAST({text} AS {column.sql_type})"
