"""From the rises in a column's many series to its incidents, and the segments that hold them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mdcore.numeric.arrays import Bools, Floats
from mdcore.watching.cycles import Calendar
from mdcore.watching.early_rises import early_incident
from mdcore.watching.gap_rises import Rise, find_rises, strength_of
from mdcore.watching.incidents import MOST_NAMED_VALUES, Incident, Place
from mdcore.watching.period_counts import PeriodCounts, SegmentCounts
from mdcore.watching.usual_gaps import (
    SMALLEST_RISE,
    UsualGaps,
    angle,
    has_begun,
    learn_usual_gaps,
    ratio,
)

_CELLS_AT_ONCE = 200_000
_FAR_WORSE = 0.5  # In Cohen's h.
_CLEAR = 3.0  # In standard deviations.


@dataclass(frozen=True)
class _Change:
    """Some rows of a stretch: their gaps, and how many would have been usual."""

    rows: float
    gaps: float
    usual: float
    strength: float = 0

    def __add__(self, other: "_Change") -> "_Change":
        strength = float(np.hypot(self.strength, other.strength))
        rows, gaps = self.rows + other.rows, self.gaps + other.gaps
        return _Change(rows, gaps, self.usual + other.usual, strength)

    @property
    def shares(self) -> Floats:
        return ratio(np.array([self.gaps, self.usual]), np.array(self.rows))

    @property
    def size(self) -> float:
        return -float(np.diff(angle(self.shares))[0])


def gap_incidents(
    counts: PeriodCounts,
    watched: Sequence[int],
    restarts: Mapping[str, int],
    false_alarms: tuple[float, float],
) -> Iterator[Incident]:
    """`false_alarms` is shared out among the columns, and among the columns in each segment.

    A column's history begins at its period in `restarts`.
    """
    size = len(counts.rows)
    calendar = Calendar.of(counts.every, counts.first, size)
    tested = [segment for segment in counts.segments if segment.is_declared]
    rows = np.column_stack([counts.rows, *(segment.rows for segment in tested)])
    width = rows.shape[1]
    chances = np.array([false_alarms[0], *[false_alarms[1] / max(width - 1, 1)] * (width - 1)])
    gappy = [j for j in watched if counts.gaps[:, j].any()]
    step = max(_CELLS_AT_ONCE // (size * width), 1)
    for block in (gappy[start : start + step] for start in range(0, len(gappy), step)):
        starts = [max(restarts.get(counts.columns[j], 0) - counts.first, 0) for j in block]
        gaps = [
            np.column_stack([counts.gaps[:, j], *(s.gaps[:, :, j] for s in tested)]) for j in block
        ]
        counted = np.repeat(np.arange(size)[:, None] >= starts, width, axis=1)
        all_gaps, all_rows = 1.0 * np.hstack(gaps) * counted, np.tile(rows, len(block)) * counted
        counted = has_begun(all_gaps, all_rows)
        usual = learn_usual_gaps(all_gaps * counted, 1.0 * all_rows * counted, calendar)
        rises = list(find_rises(usual, np.tile(chances / len(watched), len(block))))
        for k, column in enumerate(block):
            whole = usual.take(slice(None), np.array([k * width]))
            own = [rise for rise in rises if rise.series // width == k]
            found = list(_incidents(counts, column, calendar, whole, own))
            for incident in _with_early(found, early_incident(counts, column, starts[k])):
                yield _with_newest_share(incident, counts, column)


def _with_early(found: list[Incident], early: Incident | None) -> list[Incident]:
    """A baseline that an early rise has spoilt gives findings with wrong dates, or none."""
    if early is None:
        return found
    if any((own.since, own.has_ended) == (early.since, early.has_ended) for own in found):
        return found
    return [early, *(own for own in found if not own.overlaps(early.since, early.until))]


def _with_newest_share(incident: Incident, counts: PeriodCounts, column: int) -> Incident:
    """The share over a long stretch would hide that a fault has just spread."""
    gaps, rows = counts.gaps[:, column], counts.rows
    stretch = slice(incident.since - counts.first, None)
    shares = np.array([gaps[stretch].sum() / rows[stretch].sum(), gaps[-1] / rows[-1]])
    is_worse = np.diff(angle(shares))[0] >= _FAR_WORSE + _CLEAR / np.sqrt(rows[-1])
    if incident.has_ended or not is_worse:
        return incident
    return replace(incident, newest_share=float(shares[1]))


def _incidents(
    counts: PeriodCounts,
    column: int,
    calendar: Calendar,
    whole: UsualGaps,
    rises: Sequence[Rise],
) -> Iterator[Incident]:
    name, distinct = counts.columns[column], _distinct(rises)
    segments = [segment for segment in counts.segments if segment.column != name]
    taken = np.zeros(len(counts.rows), np.bool_)
    for rise in distinct:
        taken[rise.since : rise.until + 1] = True

    @cache
    def usual_in(k: int) -> UsualGaps:
        gaps, rows, counted = segments[k].gaps[:, :, column], segments[k].rows, whole.rows > 0
        return learn_usual_gaps(1.0 * gaps * counted, 1.0 * rows * counted, calendar)

    for rise in distinct:
        table = _change(whole, rise, taken, None)
        held = [
            found
            for k, segment in enumerate(segments)
            if (found := _held_by(segment, usual_in(k), rise, taken, whole, table))
        ]
        place, own = max(held, key=lambda h: (h[0].is_declared, h[1].size), default=(None, table))
        observed, usual = (table if place is None or place.part else own).shares.tolist()
        if observed > usual:
            since, until = counts.first + rise.since, counts.first + rise.until
            yield Incident(
                name, since, until, rise.is_over, observed, usual, place, rise.is_beyond_doubt
            )


def _distinct(rises: Sequence[Rise]) -> list[Rise]:
    """One fault shows in several series. The strongest rise stands for those that it covers."""
    kept: list[Rise] = []
    for rise in sorted(rises, key=lambda rise: -rise.strength):
        periods = set(range(rise.since, rise.until + 1))
        for other in kept:
            common = len(periods.intersection(range(other.since, other.until + 1)))
            # A small segment is slow to show that a fault is over, and must not keep it open.
            began_with_it = common and abs(rise.since - other.since) <= 2
            if 2 * common >= len(periods) or (began_with_it and rise.strength < other.strength / 2):
                break
        else:
            kept.append(rise)
    return kept


def _change(usual: UsualGaps, rise: Rise, taken: Bools, whole: UsualGaps | None) -> _Change:
    """A segment value that has no history of its own is held to that of the `whole` table."""
    expected, known = usual.expected_from(rise.since, taken)
    if whole and not known:
        expected, known = whole.expected_from(rise.since, taken)
    stretch = slice(rise.since, rise.until + 1)
    gaps, rows = usual.gaps[stretch, 0], usual.rows[stretch, 0]
    strength = strength_of(usual, expected, known, rise.since, rise.until)
    return _Change(rows.sum(), gaps.sum(), float(rows @ expected[stretch]), strength)


def _held_by(
    segment: SegmentCounts,
    usual: UsualGaps,
    rise: Rise,
    taken: Bools,
    whole: UsualGaps,
    table: _Change,
) -> tuple[Place, _Change] | None:
    """The few values whose rows changed, if the other rows hardly did."""
    series = (usual.take(slice(None), np.array([v])) for v in range(len(segment.values)))
    changes = [_change(own, rise, taken, whole) for own in series]
    first = max(changes, key=lambda change: change.strength)
    named = [
        v
        for v, change in enumerate(changes)
        if change.strength >= max(_CLEAR, first.strength / 3) and change.size >= first.size / 2
    ]
    if not 0 < len(named) <= MOST_NAMED_VALUES:
        return None
    inside = sum((changes[v] for v in named), _Change(0, 0, 0))
    others = (change for v, change in enumerate(changes) if v not in named)
    rest = sum(others, _Change(0, 0, 0))
    # Rows of values that are not watched one by one count with the rest.
    unwatched = table.rows - inside.rows - rest.rows
    rest += _Change(unwatched, table.gaps - inside.gaps - rest.gaps, unwatched * table.shares[1])
    # Several values that hold most of the rows narrow nothing down.
    if rest.rows < (inside.rows if len(named) > 1 else 1) or rest.size > inside.size / 2:
        return None
    if inside.size - rest.size < _CLEAR * np.sqrt(1 / inside.rows + 1 / rest.rows):
        return None
    excess = np.array([inside.gaps - inside.usual, max(rest.gaps - rest.usual, 0)])
    part = float(ratio(excess, excess.sum())[0])
    if part < 0.5 and rest.size > max(SMALLEST_RISE, _CLEAR / np.sqrt(rest.rows)):
        return None
    shows_in_table = table.size >= SMALLEST_RISE and part >= 0.5
    values = tuple(sorted((segment.values[v] for v in named), key=str))
    return Place(
        segment.column, values, segment.is_declared, part if shows_in_table else None
    ), inside
