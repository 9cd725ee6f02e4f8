"""Finding the stretches of periods that had too few rows, or none."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from mdcore.numeric.arrays import Floats
from mdcore.watching.cycles import Calendar, quantile
from mdcore.watching.periods import FEWEST_BEFORE, Every

_DROPPED, _RECOVERED = 0.5, 0.6  # Shares of the usual rows.
_COMPARED = 5  # Earlier periods of the same kind, such as Saturdays.
_LEAST_SPREAD = 0.05
_FEWEST_TO_BE_REGULAR = 14


@dataclass(frozen=True)
class Drop:
    series: int
    since: int
    until: int
    is_over: bool
    rows: int
    usual: float  # The rows that were due in the whole stretch.
    is_beyond_doubt: bool  # Chance would hardly give it anywhere in the history.


def same_kind_every(every: Every, size: int) -> int:
    """After how many periods one of the same kind comes again."""
    return {"hour": 168 if size > 168 else 24, "day": 7}.get(every, 1)


def rows_due(rows: Floats, lag: int) -> Floats:
    """The median of the last periods of the same kind. `rows` may have a second axis."""
    padded = np.concatenate([np.full((lag * _COMPARED, *rows.shape[1:]), np.nan), rows])
    due = quantile(np.stack([padded[j * lag :][: len(rows)] for j in range(_COMPARED)]))
    due[:FEWEST_BEFORE] = 0
    return np.nan_to_num(due)


def find_drops(rows: Floats, lag: int, calendar: Calendar, false_alarms: Floats) -> Iterator[Drop]:
    """`rows` is periods by series, and NaN where a period is not to be judged or learnt from."""
    due = rows_due(rows, lag)
    shortfall = np.log((due + 0.5) / (rows + 0.5))
    # A date that is low every month, or was a year ago as a holiday is, may be low again.
    known = np.maximum(calendar.recurring(shortfall), calendar.a_year_before(shortfall))
    allowance = np.where(known > 0.3, np.exp(-known), 1)
    for series in np.flatnonzero((rows < _DROPPED * due * allowance).any(axis=0)).tolist():
        own = rows[:, series]
        drops = list(_drops_in(own, lag, allowance[:, series], false_alarms[series], series))
        # In a series that is often empty, only a longer wait than ever is news.
        if len(drops) > max(3, np.count_nonzero(due[:, series]) / 20):
            *others, longest = sorted(drops, key=lambda drop: drop.until - drop.since)
            is_news = longest.until - longest.since > others[-1].until - others[-1].since + 1
            drops = [longest] * is_news
        yield from drops


def _drops_in(
    rows: Floats, lag: int, allowance: Floats, false_alarms: float, series: int
) -> Iterator[Drop]:
    repaired, start = rows.copy(), 0
    due = rows_due(repaired, lag)
    spread = _spread(rows, due)
    while len(low := np.flatnonzero((rows < _DROPPED * due * allowance)[start:])):
        since = start + int(low[0])
        # What was due in the first cycle holds throughout, since no later period is normal.
        held = np.resize(due[since : since + lag], len(rows) - since)
        wanted, got = held * allowance[since:], rows[since:]
        is_telling = (wanted >= min(held.max() / 10, wanted[0])) & ~np.isnan(got)
        back = np.flatnonzero(is_telling & (got >= _RECOVERED * wanted))
        length = int(np.flatnonzero(is_telling[: min(back, default=len(got))])[-1]) + 1
        wanted, got = wanted[:length] * ~np.isnan(got[:length]), np.nan_to_num(got[:length])
        chance = 0 if spread is None else _chance_of_so_few(got, wanted, spread)
        if chance < false_alarms:
            total, usual, is_sure = (
                int(got.sum()),
                wanted.sum().item(),
                chance < false_alarms / len(rows),
            )
            yield Drop(series, since, since + length - 1, bool(len(back)), total, usual, is_sure)
            repaired[since : since + length] = held[:length]
            due = rows_due(repaired, lag)
        start = since + length


def _spread(rows: Floats, due: Floats) -> float | None:
    """The variance of the rows' logarithm beyond chance. None if the count never varies."""
    seen = (due > 0) & ~np.isnan(rows)
    rows, due = rows[seen], due[seen]
    if len(rows) >= _FEWEST_TO_BE_REGULAR and np.mean(rows == due) >= 0.9:
        return None
    if not (rows > 0).any():
        return _LEAST_SPREAD**2
    errors = np.log(rows[rows > 0] / due[rows > 0])
    # The one period of a short history is no measure of its own spread.
    deviation = 1.4826 * quantile(abs(errors - quantile(errors))) * (1 + 3 / np.sqrt(len(errors)))
    return float(max(deviation**2 - 1 / np.median(due), _LEAST_SPREAD**2))


def _chance_of_so_few(rows: Floats, due: Floats, spread: float) -> float:
    """By a negative binomial: the least for the first period, the first two and so on."""
    mean, lengths = np.cumsum(due), np.arange(1, len(due) + 1)
    # Half a Poisson's variance is added, for that of the median which gave `due`.
    shape = mean / (0.5 + mean * spread / np.sqrt(lengths))
    return float(betainc(shape, np.cumsum(rows) + 1, shape / (shape + mean)).min())
