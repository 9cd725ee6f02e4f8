"""Counting and classifying the patterns of gaps: the sets of columns that a row lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.pattern_index import PatternIndex

PatternKind = Literal[
    "complete", "univariate", "multivariate", "monotone", "file_matching", "general"
]
_MOST_LISTED = 50


@dataclass(frozen=True)
class Pattern:
    missing: tuple[str, ...]
    rows: int


@dataclass(frozen=True)
class Patterns:
    """A summary of a table's patterns. `most_common` lists up to 50 of the `count` there are.

    If the pattern is monotone, `order` lists the columns with gaps from fewest to most.
    `never_together` lists the pairs of columns that no row has both of, so that the data cannot
    show how they are related.
    """

    kind: PatternKind
    count: int
    most_common: tuple[Pattern, ...]
    order: tuple[str, ...] | None
    never_together: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class GapCounts:
    """The gaps in each column, and in `by_row[k]` the number of rows with k gaps.

    Adding the counts of two batches of rows gives the counts of both together.
    """

    by_column: Ints
    by_row: Ints

    @classmethod
    def of(cls, index: PatternIndex) -> "GapCounts":
        by_row = np.bincount(index.missing.sum(axis=1), index.counts, index.missing.shape[1] + 1)
        return cls(index.counts @ index.missing, by_row.astype(np.int64))

    def __add__(self, other: "GapCounts") -> "GapCounts":
        return GapCounts(self.by_column + other.by_column, self.by_row + other.by_row)


def is_monotone(missing: Bools) -> bool:
    """Whether some order of the columns has every row that lacks one lack the later ones too.

    `missing` is patterns × columns.
    """
    ordered = missing[:, np.argsort(missing.sum(axis=0), kind="stable")]
    return not (ordered[:, :-1] & ~ordered[:, 1:]).any()


def describe_patterns(names: Sequence[str], index: PatternIndex) -> Patterns:
    common = tuple(
        Pattern(
            tuple(names[j] for j in np.flatnonzero(index.missing[k]).tolist()), int(index.counts[k])
        )
        for k in np.argsort(-index.counts, kind="stable")[:_MOST_LISTED].tolist()
    )
    gappy = np.flatnonzero(index.missing.any(axis=0))
    missing = index.missing[:, gappy]
    seen = (~missing).astype(np.float32)
    ever = seen.any(axis=0)
    apart = np.argwhere(np.triu((seen.T @ seen == 0) & np.outer(ever, ever)))[:_MOST_LISTED]
    monotone = is_monotone(missing)

    kind: PatternKind = "monotone" if monotone else "file_matching" if len(apart) else "general"
    if len(gappy) < 2:
        kind = "univariate" if len(gappy) else "complete"
    elif missing.any(axis=1).sum() == 1:
        kind = "multivariate"
    by_gaps = gappy[np.argsort(index.counts @ missing, kind="stable")]
    return Patterns(
        kind=kind,
        count=len(index.counts),
        most_common=common,
        order=tuple(names[j] for j in by_gaps) if monotone else None,
        never_together=tuple((names[gappy[i]], names[gappy[j]]) for i, j in apart),
    )


def flux(index: PatternIndex) -> tuple[Floats, Floats]:
    """Each column's influx and outflux (van Buuren 2018), from 0 to 1.

    Influx is the share of the table's observed cells that lie in rows where the column has a gap.
    Outflux is the share of the table's gaps that lie in rows where the column is observed.
    """
    gaps = index.counts * index.missing.sum(axis=1)
    seen = index.counts * index.missing.shape[1] - gaps
    return seen @ index.missing / max(seen.sum(), 1), gaps @ ~index.missing / max(gaps.sum(), 1)
