"""ClickHouse's types, and the expressions through which they are read without loss."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Form
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.sql import Expression

_NATIVE: dict[str, pl.DataType] = {
    "Bool": pl.Boolean(),
    **{name: getattr(pl, name)() for n in (8, 16, 32, 64) for name in (f"Int{n}", f"UInt{n}")},
    "Float32": pl.Float32(),
    "Float64": pl.Float64(),
}
_WIDE_INTEGERS = ("Int128", "UInt128", "Int256", "UInt256")
_FORMS: dict[str, Form] = {
    **dict.fromkeys(("String", "FixedString", "Enum8", "Enum16", "Nothing"), "plain"),
    "UUID": "uuid",
    "JSON": "json",
}
# Types that have a spelling of their own. The others hold several values, and are read as JSON.
_SCALAR = re.compile(r"(Fixed)?String|Enum.*|Nothing|UUID|IPv.|Time(64)?|Interval.*|Aggregate.*")
_WRAPPER = re.compile(r"(?:Nullable\(|LowCardinality\(|SimpleAggregateFunction\(.+?, )(.*)\)", re.S)
_MOST_DIGITS = 38
_LAST_NANOSECOND_YEAR = 2261
_NOT_UTF8 = "bytes that are not UTF-8"


def _unwrapped(sql_type: str) -> tuple[str, list[int]]:
    """The name of the values' own type, and the numbers that follow it."""
    while wrapped := _WRAPPER.fullmatch(sql_type):
        sql_type = wrapped[1]
    name, _, arguments = sql_type.partition("(")
    return name, [int(n) for n in re.findall(r"\d+", arguments.partition("'")[0])]


def column_of(name: str, sql_type: str) -> Column:
    base, sizes = _unwrapped(sql_type)
    dtype: pl.DataType
    if base in _NATIVE or base == "BFloat16":
        dtype = _NATIVE.get(base, pl.Float32())
    elif base in _WIDE_INTEGERS:
        dtype = pl.Decimal(_MOST_DIGITS, 0)
    elif base == "Decimal" and sizes[1] <= _MOST_DIGITS:
        dtype = pl.Decimal(min(sizes[0], _MOST_DIGITS), sizes[1])
    elif base in ("Date", "Date32"):
        dtype = pl.Date()
    elif base in ("DateTime", "DateTime64"):  # An instant, whichever zone it is shown in.
        dtype = pl.Datetime("ns" if sizes and sizes[0] > 6 else "us", "UTC")
    else:
        form = "number" if base == "Decimal" else _FORMS.get(base, "other")
        return Column(name, pl.String(), sql_type, form)
    return Column(name, dtype, sql_type)


def _as_text(column: Column) -> Expression:
    value, base = sql.column(column.name), _unwrapped(column.sql_type)[0]
    if base == "DateTime64":
        return sa.func.concat(sa.func.toString(value, sql.constant("'UTC'")), sql.constant("'Z'"))
    if _SCALAR.fullmatch(base) or base in (*_WIDE_INTEGERS, "Decimal"):
        return sa.func.toString(value)
    return sa.case((value.is_not(None), sa.func.toJSONString(value)))


def _too_large(column: Column) -> tuple[Expression, str] | None:
    (base, sizes), dtype = _unwrapped(column.sql_type), column.dtype
    if isinstance(dtype, pl.Decimal) and (base in _WIDE_INTEGERS or sizes[0] > _MOST_DIGITS):
        whole = sa.func.regexpExtract(_as_text(column), sql.constant("'^-?0*([0-9]*)'"))
        is_long = sa.func.length(whole) > sql.number(_MOST_DIGITS - dtype.scale)
        return is_long, f"numbers of more than {_MOST_DIGITS} digits"
    if dtype == pl.Datetime("ns", "UTC"):
        year = sa.func.toYear(sql.column(column.name))
        return year > sql.number(_LAST_NANOSECOND_YEAR), f"years after {_LAST_NANOSECOND_YEAR}"
    return None


def _not_utf8(column: Column) -> tuple[Expression, str] | None:
    """A String is any bytes."""
    if not re.search(r"String|^AggregateFunction", column.sql_type):
        return None
    return sa.func.isValidUTF8(_as_text(column)) == sql.number(0), _NOT_UTF8


def fitted_to_values(
    db: Database, relation: sa.FromClause, columns: Sequence[Column]
) -> list[Column]:
    found = probe(db, relation, columns, lambda column: _too_large(column) or _not_utf8(column))
    return [
        replace(c, dtype=pl.Binary(), form="plain") if c.irregularity == _NOT_UTF8 else c
        for c in found
    ]


def read_expression(column: Column) -> Expression:
    """`Database.read` parses text, and takes a whole number for a time's count of units."""
    value, dtype = sql.column(column.name), column.dtype
    base, sizes = _unwrapped(column.sql_type)
    if dtype == pl.Binary:
        return sa.func.hex(value if base == "FixedString" else _as_text(column))
    if base in _NATIVE or (base == "Decimal" and sizes[0] <= _MOST_DIGITS):
        return value
    if base == "BFloat16":
        return sa.func.toFloat32(value)
    if dtype == pl.Date:
        return sa.func.toDate32(value)
    if isinstance(dtype, pl.Datetime):
        if dtype.time_unit == "ns":
            return sa.func.toUnixTimestamp64Nano(value)
        return sa.func.toUnixTimestamp64Micro(sa.func.toDateTime64(value, sql.number(6)))
    return _as_text(column)
