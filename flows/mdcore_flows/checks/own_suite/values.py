"""Cells and a suite's literals, in forms that pandas compares as a database would."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

_EXACT_IN_A_FLOAT = 10**15


def is_moment(dtype: pl.DataType) -> bool:
    return dtype in (pl.Date, pl.Datetime)


def in_utc(cells: pl.Series) -> pl.Series:
    """Dates and timestamps as timestamps in UTC. Those without a zone are taken to be in UTC."""
    if cells.dtype == pl.Date:
        cells = cells.cast(pl.Datetime("us"))
    if getattr(cells.dtype, "time_zone", None):
        return cells.dt.convert_time_zone("UTC")
    return cells.dt.replace_time_zone("UTC")


def as_moment(literal: Any, dtype: pl.DataType) -> datetime:
    """A suite's date or time in UTC. If it has no zone, it is taken to be in the column's zone."""
    moment = datetime.fromisoformat(str(literal))
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(getattr(dtype, "time_zone", None) or "UTC"))
    return moment.astimezone(UTC)


def as_cell(literal: Any, dtype: pl.DataType) -> Any:
    """Convert a suite's literal to the column's type, as JSON has no dates, times or decimals."""
    if literal is None:
        return None
    if is_moment(dtype) and isinstance(literal, str | date):
        return as_moment(literal, dtype)
    if dtype == pl.Time and isinstance(literal, str):
        return time.fromisoformat(literal)
    if dtype.is_decimal() and not isinstance(literal, bool):
        return Decimal(str(literal))
    return literal


def needs_exact_numbers(columns: Sequence[pl.Series]) -> bool:
    """Whether any column has numbers so long that two could become the same float."""
    for cells in columns:
        if cells.dtype == pl.Object:
            return True
        if cells.dtype.is_integer() or cells.dtype.is_decimal():
            ends: Any = cells.to_physical().min(), cells.to_physical().max()
            if any(abs(end or 0) >= _EXACT_IN_A_FLOAT for end in ends):
                return True
    return False


def as_floats(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Object:
        return pl.Series([None if v is None else float(v) for v in cells], dtype=pl.Float64)
    if cells.dtype.is_decimal():  # Through text, which gives the nearest float at any scale.
        return cells.cast(pl.String).cast(pl.Float64)
    return cells.cast(pl.Float64) if cells.dtype.is_numeric() else cells


def comparable(cells: pl.Series, exact: bool) -> pl.Series:
    """The cells in a form that pandas compares correctly.

    Numbers become floats, since pandas' integers cannot hold gaps. With `exact`, integers and
    decimals become Python objects instead.
    """
    if is_moment(cells.dtype):
        return in_utc(cells)
    if exact and (cells.dtype.is_integer() or cells.dtype.is_decimal()):
        return pl.Series(cells.to_list(), dtype=pl.Object)
    return cells if exact and cells.dtype == pl.Object else as_floats(cells)


def comparable_literal(literal: Any, cells: pl.Series, exact: bool) -> Any:
    value = as_cell(literal, pl.Decimal(38, 0) if cells.dtype == pl.Object else cells.dtype)
    return float(value) if isinstance(value, Decimal) and not exact else value


def as_text(cells: pl.Series) -> pl.Series:
    """The cells as text for patterns and lengths: 12 and not 12.0, and a date without a time."""
    if cells.dtype == pl.Object:
        return pl.Series([None if v is None else f"{v:f}" for v in cells], dtype=pl.String)
    if cells.dtype.is_integer() or cells.dtype.is_decimal() or cells.dtype == pl.Date:
        return cells.cast(pl.String)
    return cells
