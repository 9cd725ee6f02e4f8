"""Whether rows that agree on a key agree on another column, and whether chance explains it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Bools, Ints
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.group_codes import combined, first_rows, neighbours
from mdcore.structure.verification import most_exceptions

_MOST_PAIRS = 1500
_MOST_DIFFERING = 0.08  # An exception spoils the two pairs that it is in.
_FEW_LEVELS = 7


def allowed_exceptions(rows: int, levels: int) -> float:
    """Among a few values, the rows that differ are more often a rare answer than mistakes."""
    return most_exceptions(rows) if levels > _FEW_LEVELS else rows / 2000


class Screen:
    """A quick look at pairs of rows, for all the columns at once."""

    def __init__(self, sample: Sample) -> None:
        self.features = sample.features
        codes = [feature.codes for feature in self.features]
        self._codes = np.array(codes, dtype=np.int32).reshape(len(codes), sample.rows).T.copy()

    def fixed_by(self, key: Ints) -> list[Feature]:
        before, after = neighbours(key)
        kept = np.argsort(before)[:_MOST_PAIRS] if len(before) > _MOST_PAIRS else slice(None)
        first, second = self._codes[before[kept]], self._codes[after[kept]]
        known = (first >= 0) & (second >= 0)
        pairs, differing = known.sum(axis=0), (known & (first != second)).sum(axis=0)
        is_fixed = (pairs >= 3) & (differing <= _MOST_DIFFERING * pairs)
        return [self.features[j] for j in np.flatnonzero(is_fixed)]


@dataclass(frozen=True)
class Agreement:
    rows: int
    repeats: int  # The rows but for the first of each key.
    broken: int
    by_chance: float  # How many would be broken, leaving out the key that would break most.
    surprise: float  # Minus the log of the chance that the others agree as they do.

    def is_convincing(self, least_surprise: float) -> bool:
        return (
            self.broken
            <= min(allowed_exceptions(self.rows, self.rows - self.repeats), 0.03 * self.repeats)
            and self.by_chance >= 3 + 12 * self.broken
            and self.surprise >= least_surprise + 5 * self.broken
        )


def agreement(key: Ints, values: Ints, rows: Bools, given: Ints | None = None) -> Agreement:
    """Chance draws each value from those of the rows with the same `given`, or else from all."""
    rows = rows & (key >= 0) & (values >= 0)
    key, values, count = key[rows], values[rows], int(rows.sum())
    if not count:
        return Agreement(0, 0, 0, 0.0, 0.0)
    strata = np.zeros(count, dtype=np.int64) if given is None else given[rows]
    cells, alike = combined([key, values], count), combined([strata, values], count)
    cell_sizes, firsts = np.bincount(cells), first_rows(cells)
    by_size = np.lexsort((cell_sizes, key[firsts]))
    commonest = by_size[np.diff(key[firsts][by_size], append=-1) != 0]
    row, agreeing = firsts[commonest], cell_sizes[commonest]
    shares = np.bincount(alike)[alike[row]] / np.bincount(strata)[strata[row]]
    by_chance = (np.bincount(key)[key[row]] - 1) * (1 - shares)
    return Agreement(
        count,
        count - len(row),
        count - int(agreeing.sum()),
        float(by_chance.sum() - by_chance.max()),
        float(-(agreeing - 1) @ np.log(shares)),
    )


def one_row_each(finer: Feature, needed: Sequence[Feature]) -> Bools:
    """For each of the finer key's values, a row that knows all the needed columns."""
    known = np.logical_and.reduce([feature.known for feature in needed])
    rows = np.zeros(len(known), dtype=bool)
    rows[first_rows(np.where(known, finer.codes, -1))] = True
    return rows
