"""The types of any SQLAlchemy dialect: as its schema declares them, or else as a value shows."""

import datetime as dt
import decimal
import json
from collections.abc import Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from mdcore_connectors.columns import Column
from mdcore_connectors.spool import ValueFacts

# In this order, since a bool is an int.
_TYPES: tuple[tuple[type, pl.DataType, Any], ...] = (
    (bool, pl.Boolean(), sa.Boolean()),
    (int, pl.Int64(), sa.BigInteger()),
    (float, pl.Float64(), sa.Double()),
    (str, pl.String(), sa.UnicodeText()),
    (bytes, pl.Binary(), sa.LargeBinary()),
    (dt.date, pl.Date(), sa.Date()),
)
TOO_FINE = "fractions of a microsecond"


def _widened(dtype: pl.DataType) -> pl.DataType:
    return pl.Int64() if dtype.is_integer() else pl.Float64() if dtype.is_float() else dtype


def _column(name: str, kind: type, sql_type: str, has_zone: bool, size: Sequence[Any]) -> Column:
    if issubclass(kind, dt.datetime):
        return Column(name, pl.Datetime("us", "UTC" if has_zone else None), sql_type)
    if issubclass(kind, decimal.Decimal):
        precision, scale = size
        if precision and scale is not None and 0 <= scale <= precision <= 38:
            return Column(name, pl.Decimal(precision, scale), sql_type)
        return Column(name, pl.String(), sql_type, "number")
    dtype = next((dtype for own, dtype, _ in _TYPES if issubclass(kind, own)), None)
    return Column(name, dtype or pl.String(), sql_type, "plain" if dtype else "other")


def declared_column(name: str, declared: TypeEngine[Any], dialect: sa.Dialect) -> Column | None:
    """None if the dialect does not know the type."""
    try:
        kind, sql_type = declared.python_type, str(declared.compile(dialect))
    except (NotImplementedError, sa.exc.CompileError):
        return None
    size = [getattr(declared, key, None) for key in ("precision", "scale")]
    if kind is dt.datetime and (size[0] or 0) > 6:  # Python's own times would round it.
        return Column(name, pl.String(), sql_type, "other", irregularity=TOO_FINE)
    kind = float if isinstance(declared, sa.Float) else kind
    has_zone = getattr(declared, "timezone", False)
    return None if kind is object else _column(name, kind, sql_type, has_zone, size)


def column_like(name: str, example: object, size: Sequence[Any]) -> Column:
    """`size` is the precision and the scale, if the driver gives them."""
    has_zone = bool(getattr(example, "tzinfo", None))
    return _column(name, type(example), type(example).__name__, has_zone, size)


def type_for(column: Column, facts: ValueFacts) -> TypeEngine[Any] | None:
    dtype = column.dtype
    if facts.infinity or facts.above_int64 or facts.far_dates or dtype == pl.Int128:
        return None
    if isinstance(dtype, pl.Decimal):
        return sa.Numeric(dtype.precision, dtype.scale)
    return next((kind for _, known, kind in _TYPES if known == _widened(dtype)), None)


def series_of(values: Sequence[Any], column: Column) -> pl.Series:
    if column.as_text or column.dtype == pl.String:
        return pl.Series([_as_text(value) for value in values], dtype=pl.String)
    if column.dtype.is_decimal():  # NaN is a gap.
        values = [None if value != value else value for value in values]
    return pl.Series(values, dtype=_widened(column.dtype))


def _as_text(value: object) -> str | None:
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return None if value is None else str(value)
