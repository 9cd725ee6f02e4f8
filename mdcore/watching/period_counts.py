"""A table's tallies, laid out period by period."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from mdcore.events import EventLog
from mdcore.numeric.arrays import Bools, Ints
from mdcore.watching.periods import LENGTHS, Every, Moments, period_numbers
from mdcore.watching.tallying import Tally

MOST_VALUES = 50
_AHEAD_OF_UTC = timedelta(hours=14)  # A local time without a zone can be this far ahead.
_STRAY_SHARE = 0.001
_YEARS = np.datetime64("1900"), np.datetime64("2200")


@dataclass(frozen=True)
class SegmentCounts:
    column: str
    values: Sequence[str | None]
    rows: Ints  # Periods by values.
    gaps: Ints  # Periods by values by columns.
    is_declared: bool = True  # One that is not only explains a finding, and never raises one.


@dataclass(frozen=True)
class PeriodCounts:
    """Every period from `first` to the newest that has rows, empty ones included."""

    every: Every
    first: int
    columns: Sequence[str]
    rows: Ints
    gaps: Ints  # Periods by columns.
    segments: Sequence[SegmentCounts] = ()

    @property
    def newest(self) -> int:
        return self.first + len(self.rows) - 1


def count_periods(
    tallies: Sequence[Tally],
    columns: Sequence[str],
    every: Every | None,
    declared: Sequence[str],
    now: datetime,
    events: EventLog,
) -> PeriodCounts | None:
    """Each tally covers all the rows, with its own segments. None if no row has a date."""
    whole = tallies[0]
    moments, is_dated = _moments(whole)
    if not is_dated.any():
        return None
    # A table of forecasts lies mostly ahead. In any other, a date ahead is a mistake.
    present = np.datetime64(now + _AHEAD_OF_UTC)
    ahead = whole.rows[is_dated & (moments > present)].sum()
    limit = _YEARS[1] if 2 * ahead > whole.rows[is_dated].sum() else present
    is_dated &= moments <= limit
    every = every or _finest_period(moments[is_dated], whole.rows[is_dated])
    numbers = period_numbers(moments, every)
    first, newest = _span(numbers[is_dated], whole.rows[is_dated], every)
    if unplaced := int(whole.rows[~is_dated | (numbers > newest)].sum()):
        message = (
            f"In {unplaced:,} rows the time is missing, in the future or far from the others. "
            "They count in no period."
        )
        events.note("rows_without_period", message)

    def places(tally: Tally) -> tuple[Ints, Bools]:
        moments, is_dated = _moments(tally)
        own = period_numbers(moments, every) - first
        return own, is_dated & (moments <= limit) & (own >= 0) & (own <= newest - first)

    size, (place, inside) = newest - first + 1, places(whole)
    rows, gaps = _summed(whole, place, inside, size)
    segments = [
        _segment(tally, name, *places(tally), size, name in declared, events)
        for tally in tallies
        for name in tally.segments
    ]
    return PeriodCounts(every, first, columns, rows, gaps, segments)


def _moments(tally: Tally) -> tuple[Moments, Bools]:
    moments = np.nan_to_num(tally.seconds).clip(-1e12, 1e12).astype("datetime64[s]")
    return moments, ~np.isnan(tally.seconds) & (moments >= _YEARS[0]) & (moments < _YEARS[1])


def _finest_period(moments: Moments, rows: Ints) -> Every:
    """The shortest of which at least half have rows."""
    choices: tuple[Every, ...] = ("day", "week")
    for every in choices:
        numbers = period_numbers(moments, every)
        first, newest = _span(numbers, rows, every)
        if 2 * len(np.unique(numbers[(numbers >= first) & (numbers <= newest)])) > newest - first:
            return every
    return "month"


def _span(numbers: Ints, rows: Ints, every: Every) -> tuple[int, int]:
    """The first and the newest period, without a few stray rows that lie far from the rest."""
    periods, places = np.unique(numbers, return_inverse=True)
    share_so_far = np.cumsum(np.bincount(places, rows)) / rows.sum()
    holes = np.flatnonzero(np.diff(periods) > LENGTHS[every].baseline)
    newest = min(periods[holes[share_so_far[holes] > 1 - _STRAY_SHARE]], default=periods[-1])
    first = max(periods[holes[share_so_far[holes] < _STRAY_SHARE] + 1], default=periods[0])
    first = periods[periods >= max(first, newest - LENGTHS[every].history + 1)][0]
    return int(first), int(newest)


def _summed(tally: Tally, places: Ints, inside: Bools, size: int) -> tuple[Ints, Ints]:
    rows, gaps = np.zeros(size, np.int64), np.zeros((size, tally.gaps.shape[1]), np.int64)
    np.add.at(rows, places[inside], tally.rows[inside])
    np.add.at(gaps, places[inside], tally.gaps[inside])
    return rows, gaps


def _segment(
    tally: Tally,
    name: str,
    places: Ints,
    inside: Bools,
    size: int,
    is_declared: bool,
    events: EventLog,
) -> SegmentCounts:
    groups = pl.DataFrame({"value": tally.segments[name], "rows": tally.rows})
    totals = groups.filter(inside).group_by("value").sum()
    if totals.height > MOST_VALUES:
        message = (
            f"{name} has {totals.height:,} values. Only the {MOST_VALUES} with the most rows are "
            "watched one by one."
        )
        events.note("segments_capped", message, name)
    values = totals.sort("rows", "value", descending=[True, False]).head(MOST_VALUES)
    numbered = values.select("value").with_row_index("code")
    joined = groups.join(numbered, "value", "left", nulls_equal=True, maintain_order="left")
    codes, count = joined["code"].cast(pl.Int64).fill_null(-1).to_numpy(), values.height
    rows, gaps = _summed(tally, places * count + codes, inside & (codes >= 0), size * count)
    shaped = rows.reshape(size, count), gaps.reshape(size, count, -1)
    return SegmentCounts(name, values["value"].to_list(), *shaped, is_declared)
