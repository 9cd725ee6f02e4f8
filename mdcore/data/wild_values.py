"""Numbers so far from all the others that they are probably mistakes, as grams among kilograms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table, as_floats
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced

Fences = Mapping[str, Sequence[float]]  # By column, the lowest and the highest value to learn from.

# A wild value is this many times further from the median than the farthest ordinary one.
_LEAP = 8.0
_MOST_WILD = 0.05
_FEWEST_ROWS, _FEWEST_VALUES = 20, 8
# A row is a giant, and no mistake, if another of its numbers is this many times further out than
# nearly all the rest.
_FAR = 4.0
_FEWEST_OF_A_GROUP = 3


def find_fences(table: Table, keys: Sequence[str], for_new_rows: bool) -> Fences:
    """For the columns with wild values, or with `for_new_rows` for all that could get some.

    `keys` name entities and categories. A group whose rows are all far out is just large.
    """
    numbers = {name: own for name, c in table.columns.items() if (own := _Distances.of(c))}
    fences = {}
    for name, own in numbers.items():
        wild = own.beyond_a_leap()
        if len(wild):
            others = (other for other in numbers.values() if other is not own)
            is_real = np.any([wild < 0, *(other.is_far(wild) for other in others)], axis=0)
            is_real |= np.any([wild < 0, *(_are_a_group(table, k, wild) for k in keys)], axis=0)
            # Among many slips, some lie in a large row by chance.
            wild = wild[:0] if is_real.mean() >= 0.5 else wild
        if len(wild) or for_new_rows:
            reach = _LEAP * own.largest[len(wild)]
            reach = min(reach, own.largest[len(wild) - 1] * (1 - 1e-6)) if len(wild) else reach
            fences[name] = float(own.median - reach), float(own.median + reach)
    return fences


def with_fences(table: Table, fences: Fences) -> Table:
    """A bound that the user set says what is valid, so it replaces the fence on its side."""
    columns = dict(table.columns)
    for name in fences.keys() & columns.keys():
        (low, high), options = fences[name], columns[name].options
        own = low if options.min is None else -np.inf, high if options.max is None else np.inf
        columns[name] = replace(columns[name], fences=own)
    return replace(table, columns=columns) if fences else table


class _Distances:
    """Of a column's values from their median."""

    def __init__(self, values: Floats, median: float) -> None:
        self._values, self.median = values, median
        distances = self._of_rows()
        count = int(max(_MOST_WILD * np.count_nonzero(distances >= 0), 1)) + 1
        distances.partition(-count)
        self.largest = np.sort(distances[-count:])[::-1]

    def _of_rows(self) -> Floats:
        """Finite, with -1 for a gap."""
        with np.errstate(over="ignore"):
            distances = self._values - self.median
        np.fmax(np.abs(distances, out=distances), -1, out=distances)
        return np.minimum(distances, np.finfo(np.float64).max, out=distances)

    @classmethod
    def of(cls, column: Column) -> "_Distances | None":
        if not column.is_quantity or column.role == "category" or column.options.transform:
            return None
        values = np.where(column.usable, as_floats(column.series), np.nan)
        seen = np.flatnonzero(column.usable)
        some = values[seen[evenly_spaced(len(seen), 2000)]]
        if len(some) < _FEWEST_ROWS or len(np.unique(some)) < _FEWEST_VALUES:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            found = cls(values, float(np.sort(some)[len(some) // 2]))
        # In a column that is nearly all one value, the few others are no mistakes.
        is_varied = np.count_nonzero(some != found.median) >= _FEWEST_ROWS - 2
        return found if is_varied and 0 < found.largest[-1] < 1e300 else None

    def beyond_a_leap(self) -> Ints:
        leaps = np.flatnonzero(self.largest[:-1] / _LEAP > self.largest[1:])
        return np.flatnonzero(self._of_rows() >= self.largest[leaps[-1]]) if len(leaps) else leaps

    def is_far(self, rows: Ints) -> Bools:
        return np.asarray(np.abs(self._values[rows] - self.median) > _FAR * self.largest[-1])


def _are_a_group(table: Table, key: str, rows: Ints) -> Bools:
    cells = table.columns[key].series.to_frame("key").with_row_index()
    is_wild = pl.col("index").is_in(rows.tolist())
    is_large = (is_wild.sum() >= _FEWEST_OF_A_GROUP) & (is_wild.mean() > 0.5)
    return cells.select(is_large.over("key")).to_series().to_numpy()[rows]
