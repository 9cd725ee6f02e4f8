"""One type for a column whose files disagree, such that no value changes."""

from collections.abc import Sequence
from functools import reduce

import polars as pl

from mdcore_connectors.canonical import to_text
from mdcore_connectors.errors import SourceError

_MOST_DIGITS, _INTEGER_DIGITS = 38, 20
_UNITS = ("ms", "us", "ns")


def common_type(types: Sequence[pl.DataType]) -> pl.DataType:
    """Text is the last resort."""
    return reduce(_common, types)


def _common(a: pl.DataType, b: pl.DataType) -> pl.DataType:
    if a == b:
        return a
    if a.is_numeric() and b.is_numeric():
        return _common_number(a, b)
    if isinstance(a, pl.Datetime) and isinstance(b, pl.Datetime):
        if bool(a.time_zone) != bool(b.time_zone):
            return pl.String()
        unit = max(a.time_unit, b.time_unit, key=_UNITS.index)
        return pl.Datetime(unit, a.time_zone if a.time_zone == b.time_zone else "UTC")
    if isinstance(a, pl.Duration) and isinstance(b, pl.Duration):
        return pl.Duration(max(a.time_unit, b.time_unit, key=_UNITS.index))
    for day, moment in ((a, b), (b, a)):
        if day == pl.Date and isinstance(moment, pl.Datetime) and not moment.time_zone:
            return moment
    return pl.String()


def _common_number(a: pl.DataType, b: pl.DataType) -> pl.DataType:
    if a.is_float() or b.is_float():
        return pl.String() if a.is_decimal() or b.is_decimal() else pl.Float64()
    if a.is_integer() and b.is_integer() and not {a, b} & {pl.UInt64(), pl.Int128()}:
        return pl.Int64()
    scales = [t.scale if isinstance(t, pl.Decimal) else 0 for t in (a, b)]
    whole = max(
        (t.precision or _MOST_DIGITS) - t.scale if isinstance(t, pl.Decimal) else _INTEGER_DIGITS
        for t in (a, b)
    )
    return pl.Decimal(min(whole + max(scales), _MOST_DIGITS), max(scales))


def converted(series: pl.Series, dtype: pl.DataType, file_name: str) -> pl.Series:
    """Raises if a value would change, as an integer above 2^53 does among floats."""
    if series.dtype == dtype:
        return series
    if not series.count():
        return pl.Series(series.name, [], dtype).clear(len(series))
    if dtype == pl.String:
        return to_text(series)
    before = series.alias("")
    after = before.cast(dtype, strict=False)
    if (changed := after.cast(before.dtype, strict=False).ne_missing(before)).any():
        raise SourceError(
            f"{series.name} is {series.dtype} in {file_name} and {dtype} in the table, which "
            f"cannot hold {to_text(before.filter(changed).head(1))[0]} exactly. Write the files "
            "with one type, or leave the column out with --columns."
        )
    return after.alias(series.name)
