"""Rows and gaps for each combination of a time and segment values.

A database gives a tally in one query. `tally_frame` gives the same for rows in memory.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl

from mdcore.data.columns import find_gaps
from mdcore.data.roles import is_text
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.options import ColumnOptions
from mdcore.structure.clock import clock_of

_PACKED_DATES = 18_000_101, 22_001_231
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Grouping:
    """What a tally is grouped by. `time` is one column, or a date's parts, or empty."""

    time: Sequence[str] = ()
    segments: Sequence[str] = ()
    by_hour: bool = False

    def time_parts(self, schema: Mapping[str, pl.DataType]) -> Sequence[str]:
        """Those that a period needs. Finer ones would only multiply the groups."""
        if not self.time:
            return ()
        first = schema[self.time[0]]
        if first.is_numeric():
            return self.time[: 4 if self.by_hour else 3]
        return self.time[: 2 if self.by_hour and first != pl.Datetime else 1]


@dataclass(frozen=True)
class Tally:
    """Each array has an entry for each group."""

    seconds: Floats  # Since 1970. NaN where the time is missing, or is no date.
    segments: Mapping[str, pl.Series]  # As text.
    rows: Ints
    gaps: Ints  # Groups by columns.

    def __add__(self, other: "Tally") -> "Tally":
        seconds = np.concatenate([self.seconds, other.seconds])
        labels = [pl.concat([own, other.segments[name]]) for name, own in self.segments.items()]
        rows, gaps = np.append(self.rows, other.rows), np.vstack([self.gaps, other.gaps])
        return _grouped([pl.Series(seconds), *labels], rows, gaps, list(self.segments))


def _grouped(
    keys: Sequence[pl.Series], rows: Ints, gaps: Ints | Bools, segments: Sequence[str]
) -> Tally:
    """The first key is the time in seconds."""
    named = [key.alias(f"k{j}") for j, key in enumerate(keys)]
    counts = [pl.Series(f"n{j}", own) for j, own in enumerate([rows, *gaps.T])]
    groups = pl.DataFrame([*named, *counts]).group_by([key.name for key in named]).sum()
    seconds, *labels = (series.alias("") for series in groups.get_columns()[: len(keys)])
    sums = groups[:, len(keys) :].cast(pl.Int64).to_numpy()
    return Tally(
        seconds.to_numpy(), dict(zip(segments, labels, strict=True)), sums[:, 0], sums[:, 1:]
    )


def seconds_of(parts: Sequence[pl.Series], names: Sequence[str], groups: int) -> Floats:
    """The groups' times. After a lone date, `parts` may hold its hour."""
    if len(names) == 1 and parts[0].dtype.is_numeric():
        # A warehouse's key for an unknown date is often -1 or 0.
        number = parts[0].cast(pl.Float64)
        parts = [number.set(~number.is_between(*_PACKED_DATES).fill_null(False), None)]
    elif len(names) == 1 and len(parts) == 2:
        parts = [parts[0], parts[1].cast(pl.Float64, strict=False).fill_null(0)]
    clock = clock_of(parts, names) if parts and groups else None
    return clock.points if clock and clock.is_calendar else np.full(groups, np.nan)


def labels_of(values: pl.Series) -> pl.Series:
    return values.alias("").cast(pl.String)


def tally_frame(
    frame: pl.DataFrame, grouping: Grouping, options: Mapping[str, ColumnOptions]
) -> Tally:
    cells = {series.name: series.alias("") for series in frame}
    names = grouping.time_parts(frame.schema)
    parts = [cells[name] for name in names]
    if parts:
        day, hour = _day_and_hour(parts[0])
        parts = [day, *(parts[1:] or [hour] * (grouping.by_hour and hour is not None))]  # type: ignore[list-item]
    gaps = [find_gaps(n, series, options.get(n, ColumnOptions())) for n, series in cells.items()]
    seconds = pl.Series(seconds_of(parts, names, frame.height))
    keys = [seconds, *(labels_of(cells[name]) for name in grouping.segments)]
    return _grouped(keys, np.ones(frame.height, np.int64), np.array(gaps).T, grouping.segments)


def _seconds_in(values: pl.Series) -> Floats:
    return seconds_of([values.alias("")], [""], len(values))


def _midnight(day: date) -> float:
    return (day - _EPOCH.date()).total_seconds()


def is_from_day(values: pl.Series, day: date) -> Bools:
    return _seconds_in(_day_and_hour(values.alias(""))[0]) >= _midnight(day)


def latest_of(values: pl.Series, before: date) -> datetime | None:
    seconds = _seconds_in(values)
    seconds = seconds[(seconds < _midnight(before)) & (seconds >= _midnight(date.min))]
    return _EPOCH + timedelta(seconds=seconds.max()) if len(seconds) else None


def _day_and_hour(values: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """Text is cut as a database would cut it, so any offset in it is ignored."""
    if isinstance(values.dtype, pl.Datetime):
        in_utc = values.dt.convert_time_zone("UTC") if values.dtype.time_zone else values
        return in_utc.dt.date(), in_utc.dt.hour()
    if is_text(values.dtype):
        text = values.cast(pl.String)
        return text.str.slice(0, 10), text.str.slice(11, 2)
    return values, None
