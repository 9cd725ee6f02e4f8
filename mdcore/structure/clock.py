"""Reading a table's time columns as points on one axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.data.columns import Table, blanked
from mdcore.data.roles import is_text
from mdcore.numeric.arrays import Floats
from mdcore.structure.rule_forms import as_numbers

DAY = 86_400.0
YEAR = 365.2425 * DAY
_ISO = r"^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?(\.\d+)?\s*(?:Z|([-+]\d\d):?(\d\d)?)?)?$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Clock:
    points: Floats  # NaN where a row's time is unknown.
    is_calendar: bool  # If so, the points are seconds since 1970. Otherwise they have no unit.


def read_clock(table: Table, names: Sequence[str]) -> Clock | None:
    """None if the columns cannot be read as a time."""
    return clock_of(
        [blanked(table.columns[n].series, ~table.columns[n].usable) for n in names], names
    )


def clock_of(parts: Sequence[pl.Series], names: Sequence[str]) -> Clock | None:
    first, rest = parts[0], parts[1:]
    if (seconds := _seconds(first)) is not None:
        if not rest:
            return Clock(seconds, True)
        later = _time_of_day(rest[0]) if len(rest) == 1 else None
        return None if later is None else Clock(seconds + later, True)
    numbers = [_part(part) for part in parts]
    known = [values for values in numbers if values is not None]
    if len(known) < len(parts):
        return None
    return _from_parts(known, names[1].lower()) if rest else Clock(known[0], False)


def _seconds(series: pl.Series) -> Floats | None:
    if series.dtype in (pl.Date, pl.Datetime):
        return as_numbers(series) / 1e6
    if series.dtype.is_numeric():
        return _unpacked(as_numbers(series))
    if not is_text(series.dtype):
        return None
    text = series.cast(pl.String).str.strip_chars().str.replace_all("/", "-", literal=True)
    text = text.str.replace(r"^(\d{4}-\d\d)$", "${1}-01")
    day, minute, second, fraction, hours, minutes = text.str.extract_groups(_ISO).struct.unnest()
    stamp = day + " " + minute.fill_null("00:00") + second.fill_null(":00")
    seconds = as_numbers(stamp.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False)) / 1e6
    if np.count_nonzero(~np.isnan(seconds)) < max(0.9 * series.count(), 1):
        return None
    offset = np.nan_to_num(as_numbers(hours))
    offset += np.copysign(np.nan_to_num(as_numbers(minutes)), offset) / 60
    return seconds + np.nan_to_num(as_numbers(fraction)) - 3600 * offset


def _unpacked(numbers: Floats) -> Floats | None:
    """From dates written as 20240131, as a warehouse's date keys are."""
    seen = numbers[~np.isnan(numbers)]
    if not len(seen) or seen.min() < 18_000_101 or seen.max() > 22_001_231 or (seen % 1).any():
        return None
    text = pl.Series(numbers, nan_to_null=True).cast(pl.Int64).cast(pl.String)
    dates = text.str.to_date("%Y%m%d", strict=False)
    return as_numbers(dates) / 1e6 if dates.count() == len(seen) else None


def _time_of_day(series: pl.Series) -> Floats | None:
    """From a time, its text, or the hour."""
    if series.dtype == pl.Time:
        return as_numbers(series) / 1e6
    if series.dtype.is_numeric():
        return 3600 * as_numbers(series)
    if not is_text(series.dtype):
        return None
    return _seconds("1970-01-01 " + series.cast(pl.String).str.replace(r"^(\d:)", "0${1}"))


def _part(series: pl.Series) -> Floats | None:
    if series.dtype.is_numeric() or series.dtype in (pl.Time, pl.Duration):
        return as_numbers(series)
    if not is_text(series.dtype):
        return None
    numbered = {name: k for k, name in enumerate(_MONTHS, 1)} | {f"q{k}": k for k in range(1, 5)}
    text = series.cast(pl.String).str.to_lowercase().str.head(3)
    numbers = text.replace_strict(numbered, default=None, return_dtype=pl.Float64)
    return as_numbers(numbers) if numbers.null_count() == series.null_count() else None


def _from_parts(parts: Sequence[Floats], second_name: str) -> Clock | None:
    """A year; then a month, or else a quarter, a week or a day of the year; then smaller units.

    The second part's name decides before its range does, since a partition may hold only the start
    of a year.
    """
    year, second = parts[:2]
    known = ~np.isnan(np.sum(parts, axis=0))
    if len(parts) > 6 or not known.any():
        return Clock(np.full(len(year), np.nan), False) if len(parts) <= 6 else None
    largest = second[known].max()
    if not 1000 <= year[known].min() <= year[known].max() <= 9999 or largest > 366:
        return _from_counters(parts)
    months = (np.where(known, year, 1970) - 1970) * 12
    is_day = largest > 53 or "day" in second_name or "doy" in second_name
    if largest > 12 or is_day or "week" in second_name:
        units = [DAY, 3600, 60, 1] if is_day else [7 * DAY, DAY, 3600, 60, 1]
        within = [second - 1, *parts[2:]]
    else:
        is_quarter = len(parts) == 2 and largest <= 4 and "mo" not in second_name
        months += (np.where(known, second, 1) - 1) * (3 if is_quarter else 1)
        units, within = [DAY, 3600, 60, 1], [parts[2] - 1, *parts[3:]] if parts[2:] else []
    starts = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]").astype(float)
    seconds = starts + sum(unit * part for unit, part in zip(units, within, strict=False))
    return Clock(np.where(known, seconds, np.nan), True)


def _from_counters(parts: Sequence[Floats]) -> Clock:
    """Each part counts within the one before it, as a day does within a month."""
    points = parts[0]
    for part in parts[1:]:
        points = points * (np.nanmax(part) - min(np.nanmin(part), 1) + 1) + part
    return Clock(points, False)
