"""Judging a table's counts by period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mdcore.numeric.threads import single_threaded_blas
from mdcore.watching.earlier_looks import EarlierLooks, Look
from mdcore.watching.gap_incidents import gap_incidents
from mdcore.watching.incidents import Finding, Incident
from mdcore.watching.period_counts import PeriodCounts
from mdcore.watching.periods import Every, period_starts
from mdcore.watching.reporting import as_findings
from mdcore.watching.row_incidents import row_incidents

# The chance that a period without a fault raises a finding is split among three kinds of test, and
# then evenly among the tests of each kind (Bonferroni). The three add up to 0.6%.
_IN_COLUMNS, _IN_SEGMENTS, _IN_ROWS = 0.003, 0.002, 0.001


@dataclass(frozen=True)
class Periods:
    """A table's rows and gaps in each period. `gaps` has the columns that have any."""

    time: tuple[str, ...]
    every: Every
    segments: tuple[str, ...]
    starts: tuple[datetime, ...]
    rows: tuple[int, ...]
    gaps: Mapping[str, tuple[int, ...]]

    @classmethod
    def of(cls, time: Sequence[str], counts: PeriodCounts) -> "Periods":
        starts = period_starts(np.arange(counts.first, counts.newest + 1), counts.every)
        by_column = zip(counts.columns, counts.gaps.T, strict=True)
        return cls(
            tuple(time),
            counts.every,
            tuple(segment.column for segment in counts.segments),
            tuple(starts.tolist()),
            tuple(counts.rows.tolist()),
            {name: tuple(gaps.tolist()) for name, gaps in by_column if gaps.any()},
        )


def find_incidents(
    counts: PeriodCounts, now: datetime, looks: Sequence[Look] = (), ignored: Collection[str] = ()
) -> list[Finding]:
    """`looks` are the job's earlier runs, newest first. `now` is in UTC."""
    earlier = EarlierLooks(looks, counts.every)
    watched = [j for j, name in enumerate(counts.columns) if name not in ignored]
    by_column = {name: since for f, since in earlier.accepted("gaps") for name in f.columns}
    by_segment = {
        None if finding.segment_share else finding.segment: since
        for finding, since in earlier.accepted("rows")
    }
    # Hours share the allowance of their day, or a quiet table would alarm every week.
    part = 1 / 24 if counts.every == "hour" else 1
    with single_threaded_blas():
        chances = part * _IN_COLUMNS, part * _IN_SEGMENTS
        rises = list(gap_incidents(counts, watched, by_column, chances))
        drops = row_incidents(counts, earlier.due_by(counts, now), by_segment, part * _IN_ROWS)
        incidents = [*rises, *(drop for drop in drops if not _is_unlabelled(drop, rises))]
    judged = earlier.judged(incidents, counts.newest)
    return as_findings(judged, counts.every, now.year)


def _is_unlabelled(drop: Incident, rises: Sequence[Incident]) -> bool:
    """Whether a segment's rows are still there, and only lack their value of its column."""
    if drop.place is None or drop.place.part is not None:
        return False
    own = (rise for rise in rises if rise.column == drop.place.column)
    return any(rise.overlaps(drop.since, drop.until) for rise in own)
