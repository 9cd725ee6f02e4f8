"""Reading a value from the options in a column's own type."""

from datetime import date, datetime
from decimal import Decimal, InvalidOperation

import polars as pl

from mdcore.data.roles import is_text
from mdcore.options import Scalar


def in_type_of(value: Scalar, dtype: pl.DataType) -> pl.Series | None:
    """A one-value series of `dtype`, or None if no cell of that type can equal the value."""
    try:
        converted = _convert(value, dtype)
    except (ValueError, TypeError, OverflowError, InvalidOperation, pl.exceptions.PolarsError):
        return None
    return None if converted.null_count() else converted


def _convert(value: Scalar, dtype: pl.DataType) -> pl.Series:
    if is_text(dtype):
        return pl.Series([str(value)]).cast(dtype)
    if dtype == pl.Boolean:
        truth = {"true": True, "1": True, "false": False, "0": False}.get(str(value).lower())
        return pl.Series([truth], dtype=pl.Boolean)
    if dtype == pl.Date:
        return pl.Series([date.fromisoformat(str(value))])
    if isinstance(dtype, pl.Datetime):
        moment = pl.Series([datetime.fromisoformat(str(value))])
        if moment.dtype == pl.Datetime("us", None):
            moment = moment.dt.replace_time_zone(dtype.time_zone)
        return moment.cast(dtype)
    if dtype == pl.Time:
        return pl.Series([str(value)]).str.to_time()
    if dtype.is_float():
        return pl.Series([float(str(value))]).cast(dtype)
    exact = Decimal(str(value))
    converted = pl.Series([int(exact) if dtype.is_integer() else exact]).cast(dtype)
    if converted[0] != exact:
        raise ValueError("the type would round it")
    return converted
