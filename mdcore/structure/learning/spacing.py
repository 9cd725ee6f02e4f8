"""How a time's points are spaced, and what moves with them."""

import numpy as np

from mdcore.numeric.arrays import Floats, Ints
from mdcore.structure.clock import DAY, YEAR, Clock
from mdcore.structure.learning.group_codes import group_sums, less_group_means
from mdcore.structure.learning.variance import group_effects

_MONTH = YEAR / 12
_UNITS = {"year": YEAR, "month": _MONTH, "week": 7 * DAY, "day": DAY, "hour": 3600.0}
_UNITS |= {"minute": 60.0, "second": 1.0}
_SEASON_LEVEL = 1e-3


def successive(points: Floats, series: Ints) -> tuple[Ints, Ints]:
    """Pairs of rows: each with the next one of its series."""
    rows = np.flatnonzero(~np.isnan(points) & (series >= 0))
    order = rows[np.lexsort((points[rows], series[rows]))]
    is_pair = np.diff(series[order]) == 0
    return order[:-1][is_pair], order[1:][is_pair]


def even_step(clock: Clock, series: Ints | None, share: float) -> float | None:
    """The distance from most points to the next. A sample keeps only `share` of the next ones."""
    if series is None or share * len(clock.points) < 20 * (share < 1):
        steps = np.diff(np.unique(clock.points[~np.isnan(clock.points)]))
        share = 1.0 if 2 * len(steps) < len(clock.points) else share
    else:
        before, after = successive(clock.points, series)
        share *= min(len(clock.points) / max(len(before), 1), 1) if share < 1 else 1
        steps = clock.points[after] - clock.points[before]
    steps = steps[steps > 0]
    if len(steps) < 2:
        return None
    if clock.is_calendar:
        months = np.rint(steps / _MONTH) * _MONTH
        is_monthly = (months > 0) & (np.abs(steps - months) < 3 * DAY)
        steps = np.where(is_monthly, months, steps) if is_monthly.mean() > 0.9 else steps
    step = np.sort(steps)[int(0.3 * share * len(steps))]
    alike = steps[np.abs(steps - step) <= 0.02 * step]
    return float(np.median(alike)) if len(alike) >= max(0.55 * share * len(steps), 2) else None


def step_in_words(step: float, is_calendar: bool, unit: str | None) -> str:
    """`unit` is that of a plain number, if its name tells."""
    if is_calendar:
        whole = (
            u for u, size in _UNITS.items() if abs(step / size - max(round(step / size), 1)) < 1e-3
        )
        unit = next(whole, "second")
        step /= _UNITS[unit]
    count = f"{step:,.0f}" if step >= 1000 else f"{step:.3g}"
    return count if unit is None else f"{count} {unit}{'s' * (count != '1')}"


def serial_dependence(points: Floats, series: Ints, scores: Floats) -> float:
    """The largest z-score for a column's being nearer its next value than others of its series."""
    before, after = successive(points, series)
    series = np.where(np.isnan(points), -1, series)
    centred, (_, counts) = less_group_means(scores, series), group_sums(scores, series)
    freedom = np.maximum(counts - 1, 0).sum(axis=1)
    variances = np.nansum(centred**2, axis=1) / np.maximum(freedom, 1)
    squares = (scores[:, after] - scores[:, before]) ** 2
    pairs = np.count_nonzero(~np.isnan(squares), axis=1)
    varies = (variances > 1e-9) & (pairs >= 10)
    correlations = 1 - np.nansum(squares[varies], axis=1) / (2 * pairs * variances)[varies]
    return float((correlations * np.sqrt(pairs[varies]))[correlations > 0.1].max(initial=0))


def without_jumps(scores: Floats, moments: Ints) -> Floats:
    """Less the mean at each moment, for the columns in which that mean does not move smoothly.

    Such jumps are shared by all the series, so two that are alike by chance would count many times.
    """
    sums, counts = group_sums(scores, moments)
    means = sums / np.maximum(counts, 1)
    is_smooth = (np.diff(means, axis=1) ** 2).mean(axis=1) < 0.7 * means.var(axis=1, ddof=1)
    return np.where(is_smooth[:, None], scores, less_group_means(scores, moments))


def seasons_in(seconds: Floats, series: Ints, scores: Floats) -> tuple[str, ...]:
    """The cycles in which some column rises and falls at the same points, time after time."""
    known = ~np.isnan(seconds) & (np.abs(seconds) < 1e12)
    if not known.any() or not len(scores):
        return ()
    seconds, scores = seconds[known], less_group_means(scores, series)[:, known]
    months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    hours = (seconds // 3600).astype(np.int64)
    cycles = {"day": (hours, 24), "week": (hours // 24, 7), "year": (months, 12)}
    return tuple(name for name, (slots, n) in cycles.items() if _recurs(slots, n, scores))


def _recurs(slots: Ints, length: int, scores: Floats) -> bool:
    """Changes from slot to slot are tested, since a trend or a slow drift cancels in them."""
    distinct, codes = np.unique(slots, return_inverse=True)
    if len(distinct) < 12 or np.median(np.diff(distinct)) > length / 2:
        return False
    sums, counts = group_sums(scores, codes)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    p_values = group_effects(np.diff(means, axis=1), distinct[1:] % length).p_values
    return bool(p_values.min() < _SEASON_LEVEL / len(p_values))
