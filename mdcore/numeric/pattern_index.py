"""Grouping rows by which columns they miss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcore.numeric.arrays import Bools, Ints


@dataclass(frozen=True)
class PatternIndex:
    """A table's rows, grouped by their pattern of gaps.

    Pattern j lacks the columns marked in `missing[j]`. Its rows are
    `order[starts[j]:starts[j + 1]]`.
    """

    missing: Bools
    order: Ints
    starts: Ints

    @property
    def counts(self) -> Ints:
        return np.diff(self.starts)

    def rows_of(self, pattern: int) -> Ints:
        return self.order[self.starts[pattern] : self.starts[pattern + 1]]


def pack_columns(masks: Sequence[Bools], rows: int) -> NDArray[Any]:
    """Pack the masks as bits, 16 to a row of the result. NumPy sorts 16-bit integers fastest."""
    words = np.zeros((max((len(masks) + 15) // 16, 1), rows), dtype=np.uint16)
    for position, mask in enumerate(masks):
        words[position // 16] |= mask.astype(np.uint16) << (position % 16)
    return words


def index_patterns(masks: Sequence[Bools]) -> PatternIndex:
    """Group the rows, given a mask of the gaps in each column. Complete rows come first."""
    rows = len(masks[0])
    words = pack_columns([mask for mask in masks if mask.any()], rows)
    order = np.lexsort(words)
    ordered = words[:, order]
    changes = np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1
    starts = np.concatenate([[0], changes, [rows]]) if rows else np.zeros(1, dtype=np.int64)
    first = order[starts[:-1]]
    return PatternIndex(np.column_stack([mask[first] for mask in masks]), order, starts)


def merged_patterns(first: PatternIndex, second: PatternIndex) -> PatternIndex:
    """Combine the patterns and counts of two sets of rows. The result lists no row numbers."""
    both = index_patterns(list(np.vstack([first.missing, second.missing]).T))
    counts = np.add.reduceat(np.append(first.counts, second.counts)[both.order], both.starts[:-1])
    return PatternIndex(both.missing, both.order[:0], np.append(0, np.cumsum(counts)))
