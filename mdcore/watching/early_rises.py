"""A rise so soon after a history's start that too few periods came before it to set a baseline.

It counts only if each of its periods lies far above all the earlier ones.
"""

from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Floats, Ints
from mdcore.watching.incidents import MOST_NAMED_VALUES, Incident, Place
from mdcore.watching.period_counts import PeriodCounts
from mdcore.watching.periods import FEWEST_BEFORE, LENGTHS, Lengths
from mdcore.watching.usual_gaps import SMALLEST_RISE, angle, has_begun

_EARLY_CYCLES = 3
_MARGIN = 2  # In standard deviations, for each period.


@dataclass(frozen=True)
class _Stretch:
    before: Ints  # The periods that it is compared with.
    periods: Ints
    has_ended: bool

    def counted(self, gaps: Ints, rows: Ints) -> Floats:
        """Its rows, its gaps, and the gaps that it would have at the earlier share."""
        size, share = rows[self.periods].sum(), gaps[self.before].sum() / rows[self.before].sum()
        return np.array([size, gaps[self.periods].sum(), size * share])


def early_incident(counts: PeriodCounts, column: int, start: int) -> Incident | None:
    """The column's history begins at its period `start`, counted from the table's first."""
    lengths, gaps = LENGTHS[counts.every], counts.gaps[:, column]
    stretch, place = _early_stretch(gaps, counts.rows, start, lengths), None
    counted = stretch.counted(gaps, counts.rows) if stretch else np.zeros(3)
    for segment in counts.segments:
        if not segment.is_declared or segment.column == counts.columns[column]:
            continue
        series = zip(segment.values, segment.gaps[:, :, column].T, segment.rows.T, strict=True)
        risen = [
            (value, own, own.counted(own_gaps, rows))
            for value, own_gaps, rows in series
            if (own := _early_stretch(own_gaps, rows, start, lengths))
        ]
        if not 0 < len(risen) <= min(MOST_NAMED_VALUES, len(segment.values) // 2):
            continue
        values = tuple(sorted((value for value, _, _ in risen), key=str))
        inside = np.sum([own for _, _, own in risen], axis=0)
        if stretch is None:
            stretch, counted, place = risen[0][1], inside, Place(segment.column, values, True, None)
        elif (part := (inside[1] - inside[2]) / (counted[1] - counted[2])) >= 0.5:
            place = Place(segment.column, values, True, min(float(part), 1))
        break
    if stretch is None:
        return None
    since, until = (counts.first + stretch.periods[[0, -1]]).tolist()
    observed, usual = (counted[1:] / counted[0]).tolist()
    name = counts.columns[column]
    return Incident(name, since, until, stretch.has_ended, observed, usual, place, True)


def _early_stretch(gaps: Ints, rows: Ints, start: int, lengths: Lengths) -> _Stretch | None:
    seen = start + np.flatnonzero((rows[start:] > 0) & has_begun(gaps[start:], rows[start:]))
    # The cycle before a restart shows how high a weekend may be.
    older = np.flatnonzero((rows[:start] > 0) & has_begun(gaps[:start], rows[:start]))
    older = older[-lengths.cycle :]
    if len(seen) < 2 or len(seen) + len(older) <= FEWEST_BEFORE:
        return None
    sizes = np.maximum(rows, 1)
    angles, margin = angle(gaps / sizes), _MARGIN / np.sqrt(sizes)
    highest = np.maximum.accumulate((angles + margin)[np.append(older, seen)])[len(older) :]
    bars, lowest = highest + 2 * SMALLEST_RISE, (angles - margin)[seen]
    jumps = np.flatnonzero((lowest[1:] > bars[:-1])[: _EARLY_CYCLES * lengths.cycle]) + 1
    for k in jumps.tolist():
        # It lasts until a period is no higher than the earlier ones were.
        back = np.flatnonzero(angles[seen[k:]] <= highest[k - 1])
        length = int(min(back, default=len(seen) - k))
        # A short one that has ended may be no more than the history's first weekend.
        is_long = length >= max(FEWEST_BEFORE, lengths.baseline // 3)
        if (is_long or not len(back)) and np.mean(lowest[k : k + length] > bars[k - 1]) >= 0.9:
            return _Stretch(seen[:k], seen[k : k + length], bool(len(back)))
    return None
