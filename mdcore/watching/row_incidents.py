"""From the drops in a table's rows and in its segments' to incidents."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from mdcore.numeric.arrays import Floats, Ints
from mdcore.watching.cycles import Calendar
from mdcore.watching.incidents import Incident, Place
from mdcore.watching.period_counts import PeriodCounts, SegmentCounts
from mdcore.watching.periods import LENGTHS
from mdcore.watching.row_drops import Drop, find_drops, rows_due, same_kind_every

_FEWEST_ROWS, _SMALLEST_SHARE = 20, 0.01


def row_incidents(
    counts: PeriodCounts, due_by: int, restarts: Mapping[str | None, int], false_alarms: float
) -> Iterator[Incident]:
    """The periods up to `due_by` should be complete. It may lie after the newest that has rows.

    The history of a segment column begins at its period in `restarts`, and all at that of None.
    """
    if (size := due_by - counts.first + 1) < 1:
        return
    calendar, lag = (
        Calendar.of(counts.every, counts.first, size),
        same_kind_every(counts.every, size),
    )

    def judged(rows: Ints, segment: str | None) -> Floats:
        own = np.pad(1.0 * rows[:size], [(0, max(size - len(rows), 0)), (0, 0)])
        restart = max(restarts.get(None, 0), restarts.get(segment, 0)) - counts.first
        own[: max(restart, 0)] = np.nan
        return own

    def incident(drops: Sequence[Drop], place: Place | None, counted: Ints) -> Incident:
        since, until = counts.first + drops[0].since, counts.first + drops[0].until
        rows, usual = sum(drop.rows for drop in drops), sum(drop.usual for drop in drops)
        is_sure = any(drop.is_beyond_doubt for drop in drops)
        found = Incident(None, since, until, drops[0].is_over, rows, usual, place, is_sure)
        return replace(found, is_resuming=all(_is_resuming(drop, counted) for drop in drops))

    by_segment = [(segment, judged(segment.rows, segment.column)) for segment in counts.segments]
    chance = np.array([false_alarms / 2])
    whole = list(find_drops(judged(counts.rows[:, None], None), lag, calendar, chance))
    for drop in whole:
        places = (_held_by(segment, rows, lag, drop) for segment, rows in by_segment)
        yield incident([drop], next(filter(None, places), None), counts.rows[:, None])

    def stretch(drop: Drop) -> tuple[int, int, bool]:
        return drop.since, drop.until, drop.is_over

    tested = [(segment, rows) for segment, rows in by_segment if segment.is_declared]
    for segment, rows in tested:
        chances = np.repeat(chance / len(tested) / rows.shape[1], rows.shape[1])
        found = find_drops(rows, lag, calendar, chances)
        drops = [d for d in found if _matters(d, counts) and not _is_part_of(d, whole)]
        for _, group in groupby(sorted(drops, key=stretch), stretch):
            together = list(group)
            values = tuple(sorted((segment.values[drop.series] for drop in together), key=str))
            yield incident(together, Place(segment.column, values, True, None), segment.rows)


def _is_resuming(drop: Drop, rows: Ints) -> bool:
    later = rows[drop.until + 1 :, drop.series].max(initial=0)
    return bool(later > 2 * drop.rows / (drop.until - drop.since + 1))


def _matters(drop: Drop, counts: PeriodCounts) -> bool:
    """A value with a row or two in a large table comes and goes for no reason."""
    usual = drop.usual / (drop.until - drop.since + 1)
    table = counts.rows[: drop.since][-LENGTHS[counts.every].baseline :].mean()
    return bool(usual >= min(_FEWEST_ROWS, _SMALLEST_SHARE * table))


def _is_part_of(drop: Drop, whole: Sequence[Drop]) -> bool:
    """A small segment may seem low by chance for a period or two on either side."""
    return any(
        other.since - 2 <= drop.since <= other.until and drop.until <= other.until + 2
        for other in whole
    )


def _held_by(segment: SegmentCounts, rows: Floats, lag: int, drop: Drop) -> Place | None:
    """The value that lost its rows, if the others kept theirs."""
    first_cycle = slice(drop.since, min(drop.since + lag, drop.until + 1))
    due = rows_due(rows, lag)[first_cycle].sum(axis=0)
    lost = np.maximum(due - np.nansum(rows[first_cycle], axis=0), 0)
    worst = int(lost.argmax())
    rest_due, rest_lost = due.sum() - due[worst], lost.sum() - lost[worst]
    if not lost[worst] or rest_lost >= rest_due / 4:
        return None
    part = float(lost[worst] / lost.sum())
    return Place(segment.column, (segment.values[worst],), segment.is_declared, part)
