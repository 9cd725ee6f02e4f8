"""What the calendar says about each period: its weekday, and the dates that are like it."""

from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Floats, Ints
from mdcore.watching.periods import LENGTHS, Every, Lengths, period_starts

_MONTHS_COMPARED = 3
_PARTS_OF_A_MONTH = 10


@dataclass(frozen=True)
class Cycle:
    """Sorts periods into kinds, such as weekdays. A kind counts once it was seen `fewest` times."""

    kinds: Ints
    fewest: int


@dataclass(frozen=True)
class Calendar:
    lengths: Lengths
    cycles: list[Cycle]
    # Each array lists, for every period, the like ones in three other months. -1 stands for none.
    monthly: list[Ints]
    # Each array has, for every period, the like one of the year before.
    yearly: list[Ints]

    @classmethod
    def of(cls, every: Every, first: int, size: int) -> "Calendar":
        places, lengths = np.arange(size), LENGTHS[every]
        if every in ("week", "month"):
            return cls(lengths, [], [], [places - (52 if every == "week" else 12)])
        days = period_starts(places + first, every).astype("datetime64[D]")
        weekday = Cycle(days.astype(np.int64) % 7, 2 if every == "day" else 48)
        if every == "hour":
            return cls(lengths, [Cycle(places % 24, 2), weekday], [], [])
        month = days.astype("datetime64[M]")
        start, end = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
        day, left = (days - start).astype(np.int64), (end - days).astype(np.int64)
        is_workday = np.is_busday(days)
        workdays = (np.busday_count(start, days), np.busday_count(days, end))
        dates = [day, left, *(np.where(is_workday, count, -1) for count in workdays)]
        part_of_month = Cycle(_PARTS_OF_A_MONTH * day // (day + left), 7)
        same_date = (month - 12).astype("datetime64[D]") + day - days[0]
        yearly = [same_date.astype(np.int64), places - 52 * 7]
        return cls(lengths, [weekday, part_of_month], list(map(_like_dates, dates)), yearly)

    def recurring(self, departures: Floats) -> Floats:
        """The departure that two of three like dates reached, or 0. It is periods by series."""
        padded = np.vstack([np.nan_to_num(departures), np.zeros(departures.shape[1])])
        reached = np.zeros_like(departures)
        for like in self.monthly:
            a, b, c = padded[like.T]
            reached = np.maximum(reached, np.clip(c, np.minimum(a, b), np.maximum(a, b)))
        return reached

    def a_year_before(self, departures: Floats) -> Floats:
        padded = np.vstack([np.nan_to_num(departures), np.zeros(departures.shape[1])])
        return np.max([padded[like.clip(-1)] for like in self.yearly] or [0 * padded[:-1]], axis=0)  # type: ignore[no-any-return]


def _like_dates(keys: Ints) -> Ints:
    """Earlier ones where there are enough. The first months take later ones."""
    like = np.full((len(keys), _MONTHS_COMPARED), -1)
    for key in np.unique(keys[keys >= 0]):
        same = np.flatnonzero(keys == key).tolist()
        for j, place in enumerate(same):
            start = max(j - _MONTHS_COMPARED, 0)
            others = (same[start:j] + same[j + 1 :])[:_MONTHS_COMPARED]
            like[place, : len(others)] = others
    return like


def quantile(values: Floats, share: float = 0.5) -> Floats:
    """Along the first axis, without NaNs. Of two middle values it takes the lower."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    place = share * (np.count_nonzero(~np.isnan(values), axis=0) - 1).clip(0)
    return np.take_along_axis(np.sort(values, axis=0), place.astype(np.int64)[None], 0)[0]  # type: ignore[no-any-return]
