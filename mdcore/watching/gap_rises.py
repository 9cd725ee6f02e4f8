"""Finding the stretches of periods in which a series had too many gaps.

Each period is judged against those before it. A stretch that is found is taken out of the series,
so that it spoils no later baseline.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import rel_entr, stdtrit

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.watching.usual_gaps import (
    SMALLEST_RISE,
    UsualGaps,
    angle,
    ratio,
    share_at,
    sums_before,
)

# A small rise may show only over several periods. Each length has its part of the false alarms.
_WINDOWS = {1: 0.8, 3: 0.1, 7: 0.1}
_FEWEST_DEGREES = 4
_LONGEST_LOOK_BACK = 14
_BACK_TO_USUAL = 3.0  # A log likelihood ratio: odds of 20 to 1.


@dataclass(frozen=True)
class Rise:
    series: int
    since: int
    until: int  # Its last period. The series' newest, if it is not over.
    is_over: bool
    strength: float  # In standard deviations, over the whole stretch.
    is_beyond_doubt: bool = False  # Chance would hardly give it anywhere in the history.


def surprise(gaps: Floats, rows: Floats, expected: Floats, known: Floats, spread: Floats) -> Floats:
    """How far the gaps exceed the expected share, in standard deviations.

    It joins the binomial's likelihood ratio with that of a beta distribution for the share itself,
    so it holds for a few rows and for millions. `known` is the weight behind `expected`.
    """
    least = 0.5 / (known + 1)
    share, expected = ratio(gaps - 0.5, rows).clip(0), np.clip(expected, least, 1 - least)
    by_chance = 2 * rows * _divergence(share, expected)
    by_spread = 2 * _divergence(expected, share.clip(1e-12)) / (spread + 1 / (known + 1))
    return np.sqrt(ratio(by_chance * by_spread, by_chance + by_spread)) * (share > expected)


def _divergence(first: Floats, second: Floats) -> Floats:
    return np.maximum(rel_entr(first, second) + rel_entr(1 - first, 1 - second), 0)  # type: ignore[no-any-return]


def find_rises(usual: UsualGaps, false_alarms: Floats) -> Iterator[Rise]:
    """`false_alarms` is, for each series, the chance allowed in one period."""
    for series in np.flatnonzero(_alarms(usual, false_alarms).any(axis=0)).tolist():
        own = usual.take(slice(None), np.array([series]))
        taken, start = np.zeros(len(own.rows), np.bool_), int(np.argmax(own.levels()[1] > 0))
        while True:
            kept = np.flatnonzero(~taken)
            alarms = _alarms(own.take(kept, slice(None)), false_alarms[[series]], kept >= start)
            if not alarms.any():
                break
            rise = _followed(own, series, int(kept[alarms.argmax()]), start, taken)
            limit = _limits(own, false_alarms[[series]] / len(taken))[0]
            yield replace(rise, is_beyond_doubt=rise.strength > limit)
            taken[rise.since : rise.until + 1], start = True, rise.until + 1


def _alarms(usual: UsualGaps, false_alarms: Floats, may_start: Bools | None = None) -> Bools:
    """The periods that end a window with too many gaps."""
    (level, known), alarms = usual.levels(), np.zeros(usual.rows.shape, np.bool_)
    if may_start is not None:
        known = known * may_start[:, None]
    counts = usual.gaps, usual.rows, usual.rows * usual.pattern
    for length, part in _WINDOWS.items():
        starts = max(len(alarms) - length + 1, 0)
        gaps, rows, given = (
            (own + sums_before(own, length - 1) if length > 1 else own)[length - 1 :]
            for own in counts
        )
        expected = angle(ratio(given, rows)) + level[:starts]
        is_large = angle(ratio(gaps, rows)) - expected.clip(0) >= SMALLEST_RISE
        at: tuple[Ints, ...] = np.nonzero(is_large & (known[:starts] > 0))
        # Neighbouring periods are alike, so their spread averages out only slowly.
        spread = usual.spread[at[1]] / np.sqrt(length)
        found = surprise(gaps[at], rows[at], share_at(expected[at]), known[at], spread)
        alarms[at[0] + length - 1, at[1]] |= found > _limits(usual, part * false_alarms)[at[1]]
    return alarms


def _limits(usual: UsualGaps, false_alarms: Floats) -> Floats:
    """From Student's t, since the spread is estimated."""
    return -np.asarray(stdtrit(np.maximum(usual.evidence, _FEWEST_DEGREES), false_alarms))


def _followed(usual: UsualGaps, series: int, alarm: int, earliest: int, taken: Bools) -> Rise:
    """From the period of an alarm, back to where the rise began and on to where it ended."""
    gaps, rows = usual.gaps[:, 0], usual.rows[:, 0]
    precision = rows / (1 + rows * usual.spread)

    def excess_over(expected: Floats) -> Floats:
        return angle(ratio(gaps, rows)) - angle(expected)

    before_window = max(alarm - max(_WINDOWS) + 1, earliest)
    excess = excess_over(usual.expected_from(before_window, taken)[0])
    back = np.arange(alarm, max(alarm - _LONGEST_LOOK_BACK, earliest - 1), -1)
    total, weight = np.cumsum((precision * excess)[back]), np.cumsum(precision[back])
    best = int(np.argmax(ratio(total, np.sqrt(weight))))
    since = int(back[best])

    expected, known = usual.expected_from(since, taken)
    # A total outage is not over when it has only eased, so a large rise counts as a modest one.
    modest = max(0.2, 5 / np.sqrt(np.median(precision[rows > 0])))
    size = min(max(total[best] / weight[best], SMALLEST_RISE), modest)
    # Page's (1954) cumulative sum, of the evidence that the share is back to the usual.
    evidence = (size * precision * (size / 2 - excess_over(expected)))[alarm + 1 :]
    so_far = np.cumsum(np.append(0, evidence))
    is_back = so_far - np.minimum.accumulate(so_far) > _BACK_TO_USUAL
    last_with_rows = max(int(np.flatnonzero(rows)[-1]), alarm)
    until, is_over = len(rows) - 1, len(rows) - 1 - last_with_rows > usual.baseline // 4
    if is_back.any():
        until, is_over = alarm + int(np.argmin(so_far[: is_back.argmax()])), True
    elif is_over:
        until = last_with_rows
    return Rise(series, since, until, is_over, strength_of(usual, expected, known, since, until))


def strength_of(usual: UsualGaps, expected: Floats, known: float, since: int, until: int) -> float:
    """Of a lone series, over a stretch of periods."""
    stretch = slice(since, until + 1)
    gaps, rows = usual.gaps[stretch, 0], usual.rows[stretch, 0]
    share, spread = ratio(rows @ expected[stretch], rows.sum()), usual.spread / np.sqrt(len(rows))
    return float(surprise(gaps.sum(), rows.sum(), share, np.array(known), spread)[0])
