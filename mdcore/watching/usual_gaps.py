"""What share of gaps is usual in each period, and how much that share varies.

A series is one column in all the rows, or in those of one segment value. Arrays are periods by
series. Shares are compared as angles, 2·arcsin(√share), on which chance moves any share of n rows
by about 1/√n. The difference of two angles is Cohen's h.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.watching.cycles import Calendar, quantile
from mdcore.watching.periods import FEWEST_BEFORE

SMALLEST_RISE = 0.15  # As from 0% to 0.6%, from 5% to 8.8%, or from 50% to 57.5%.
_OUTLYING = 4.5  # In standard deviations, as is the next.
_RECURRING = 2.5
_NOT_YET_FILLED = 0.95
_FEWEST_FOR_JUMPS = 60
_USUAL_JUMP = 1.645 * np.sqrt(2)  # The 95th percentile of a difference of two normal values.
_TINY = 1e-12


def angle(share: Floats) -> Floats:
    return 2 * np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def _steady_angle(gaps: Floats, rows: Floats) -> Floats:
    """NaN without rows. Anscombe's (1948) constants keep a few gaps from seeming to vary more."""
    return np.where(rows > 0, angle((gaps + 3 / 8) / (rows + 3 / 4)), np.nan)


def share_at(angles: Floats) -> Floats:
    return np.sin(np.clip(angles, 0, np.pi) / 2) ** 2


def ratio(above: Floats, below: Floats) -> Floats:
    """0 where both are."""
    return above / np.maximum(below, _TINY)


def sums_before(values: Floats, count: int) -> Floats:
    """For each period, the sum over up to `count` periods before it."""
    totals = np.cumsum(values, axis=0) - values
    totals[count:] -= totals[:-count].copy()
    return np.maximum(totals, 0)


@dataclass(frozen=True)
class UsualGaps:
    gaps: Floats
    rows: Floats
    pattern: Floats  # The share that the calendar gives, at the series' overall level.
    weights: Floats  # How many independent rows a period is worth to a baseline. 0 for an outlier.
    spread: Floats  # By series: the variance of a period's angle, beyond that of chance.
    evidence: Floats  # By series: the degrees of freedom behind `spread`.
    baseline: int

    def take(self, periods: Ints | slice, series: Ints | slice) -> "UsualGaps":
        arrays = (self.gaps, self.rows, self.pattern, self.weights)
        gaps, rows, pattern, weights = (values[:, series][periods] for values in arrays)
        spread, evidence = self.spread[series], self.evidence[series]
        return UsualGaps(gaps, rows, pattern, weights, spread, evidence, self.baseline)

    def levels(self) -> tuple[Floats, Floats]:
        """The angle by which the periods before each one lie above `pattern`, and their weight."""
        weight = sums_before(self.weights, self.baseline)
        seen = sums_before(self.weights * ratio(self.gaps, self.rows), self.baseline)
        given = sums_before(self.weights * self.pattern, self.baseline)
        has_history = sums_before(np.sign(self.weights), len(self.rows)) >= FEWEST_BEFORE
        return angle(ratio(seen, weight)) - angle(ratio(given, weight)), weight * has_history

    def expected_from(self, since: int, left_out: Bools) -> tuple[Floats, float]:
        """For a lone series: every period's share if nothing changed at `since`, and its weight."""
        before = np.flatnonzero((self.weights[:since, 0] > 0) & ~left_out[:since])[-self.baseline :]
        weights, pattern = self.weights[before, 0], self.pattern[:, 0]
        seen = ratio(weights @ ratio(self.gaps, self.rows)[before, 0], weights.sum())
        level = angle(seen) - angle(ratio(weights @ pattern[before], weights.sum()))
        return share_at(angle(pattern) + level), float(weights.sum())


def has_begun(gaps: Floats | Ints, rows: Floats | Ints) -> Bools:
    """A column that was added to the table later is empty until then."""
    return np.logical_or.accumulate(gaps < _NOT_YET_FILLED * rows, axis=0)


def learn_usual_gaps(gaps: Floats, rows: Floats, calendar: Calendar) -> UsualGaps:
    """Medians first find the periods that stand out. The estimates then pool all the others."""
    shares, chance = ratio(gaps, rows), np.where(rows > 0, 1 / np.maximum(rows, 1), np.nan)
    level, departures = _rough_fit(_steady_angle(gaps, rows), calendar)
    usual_chance = np.nan_to_num(quantile(chance))
    rough = np.maximum(np.nan_to_num(1.4826 * quantile(abs(departures))) ** 2 - usual_chance, 0)
    deviation = np.sqrt(chance + rough)
    weights = np.where(abs(departures) <= _OUTLYING * deviation, 1 / (chance + rough), 0)
    # A long incident moves the medians with it, so it shows only in their distance from the rest.
    is_near = abs(level - quantile(level)) <= SMALLEST_RISE + 1.5 * np.sqrt(usual_chance)
    recurring = calendar.recurring(departures)
    if not calendar.cycles:
        recurring = calendar.a_year_before(departures)
    # One more deviation is allowed on such a date, since its own level rests on so few others.
    raised = np.where(recurring > _RECURRING * deviation, recurring + deviation, 0)
    weights *= raised == 0
    pattern, uncertainty = _calendar_pattern(shares, weights * is_near, calendar)
    pattern = share_at(angle(pattern) + raised)

    kinds = sum(len(np.unique(cycle.kinds)) for cycle in calendar.cycles[:1])
    evidence = np.count_nonzero(weights * is_near, axis=0) - kinds - 1.0
    usual = UsualGaps(gaps, rows, pattern, weights, rough, evidence, calendar.lengths.baseline)
    ordinary = replace(usual, weights=weights * is_near)
    return replace(usual, spread=_spread(ordinary, chance) + uncertainty)


def _rough_fit(angles: Floats, calendar: Calendar) -> tuple[Floats, Floats]:
    """The level around each period, and what is left without it and the cycles."""
    size, cycle = len(angles), calendar.lengths.cycle
    padded = np.pad(angles, [(-size % cycle, 0), (0, 0)], constant_values=np.nan)
    by_cycle = quantile(padded.reshape(-1, cycle, angles.shape[1]).swapaxes(0, 1))
    around = np.pad(by_cycle, [(2, 2), (0, 0)], constant_values=np.nan)
    smooth = quantile(np.stack([around[j : j + len(by_cycle)] for j in range(5)]))
    level = np.repeat(smooth, cycle, axis=0)[-size:]
    departures = angles - level
    for own in calendar.cycles:
        for kind in np.unique(own.kinds):
            alike = departures[own.kinds == kind]
            is_known = np.count_nonzero(~np.isnan(alike), axis=0) >= own.fewest
            departures[own.kinds == kind] = alike - np.where(is_known, quantile(alike), 0)
    return level, departures


def _calendar_pattern(shares: Floats, weights: Floats, calendar: Calendar) -> tuple[Floats, Floats]:
    """Each period's share by the cycles alone, and the variance that estimating them adds."""
    overall = ratio((weights * shares).sum(axis=0), weights.sum(axis=0))
    pattern, uncertainty = np.tile(overall, (len(shares), 1)), np.zeros_like(overall)
    for cycle in calendar.cycles:
        members = 1.0 * (cycle.kinds == np.arange(cycle.kinds.max() + 1)[:, None])
        weight = members @ weights
        seen, given = (ratio(members @ (weights * own), weight) for own in (shares, pattern))
        is_known = members @ (weights > 0) >= cycle.fewest - 1
        effects, kinds = (angle(seen) - angle(given)) * is_known, is_known.sum(axis=0)
        # A cycle counts only as far as it stands out from noise (James and Stein 1961).
        trust = np.clip(1 - ratio(kinds - 1.0, (effects**2 * weight).sum(axis=0)), 0, 1)
        pattern = share_at(angle(pattern) + (trust * effects)[cycle.kinds])
        uncertainty += trust * ratio(1.0 * kinds, weight.sum(axis=0))
    return pattern, uncertainty


def _spread(usual: UsualGaps, chance: Floats) -> Floats:
    """From how far each period lay from what the ones before it foretold."""
    level, known = usual.levels()
    shares, expected = ratio(usual.gaps, usual.rows), share_at(angle(usual.pattern) + level)
    variance, counted = expected * (1 - expected), (usual.weights * (known > 0)) ** 2
    by_chance = variance * (np.nan_to_num(chance) + ratio(np.sign(known), known))
    excess = (counted * ((shares - expected) ** 2 - by_chance)).sum(axis=0)
    spread = np.clip(ratio(excess, (counted * variance).sum(axis=0)), 0, 1)

    # A series that jumps in more than one period of twenty is simply like that.
    due = _steady_angle(expected * usual.rows, usual.rows)
    surprises = (_steady_angle(usual.gaps, usual.rows) - due) / np.sqrt(chance + spread)
    jumps = np.diff(np.where(known > 0, surprises, np.nan), axis=0)
    wildness = quantile(jumps, 0.95) / _USUAL_JUMP
    is_wild = (wildness > 1.3) & (np.count_nonzero(~np.isnan(jumps), axis=0) >= _FEWEST_FOR_JUMPS)
    usual_chance = quantile(chance)
    return np.where(is_wild, wildness**2 * (spread + usual_chance) - usual_chance, spread)
