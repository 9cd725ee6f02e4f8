"""A sample's columns as arrays, in the forms that the searches need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.roles import is_text
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.structure.cells import known_cells
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.group_codes import combined, first_rows
from mdcore.structure.rounding import rounding_unit
from mdcore.structure.rule_forms import as_numbers

_MOST_SCORES = 64


class Feature:
    def __init__(self, column: Column, place: int) -> None:
        self.column, self.name, self.place = column, column.name, place
        self.cells, self.known = known_cells(column), column.usable
        self.dtype = self.cells.dtype
        self.is_text = is_text(self.dtype)
        self.seen = int(self.known.sum())

    @cached_property
    def numbers(self) -> Floats:
        return as_numbers(self.cells)

    @cached_property
    def codes(self) -> Ints:
        """The rank of each row's value among the distinct ones, and -1 for a gap."""
        cells = self.cells.cast(pl.String) if self.is_text else self.cells
        if not self.dtype.is_float() and self.seen:  # A long id does not fit in a float.
            return cells.rank("dense").fill_null(0).to_numpy().astype(np.int64) - 1
        codes = np.full(len(cells), -1)
        if self.seen:
            codes[self.known] = np.unique(self.numbers[self.known], return_inverse=True)[1]
        return codes

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes[self.known])

    @property
    def levels(self) -> int:
        return len(self.counts)

    @cached_property
    def values(self) -> Floats:
        """The distinct numbers, in order."""
        return np.unique(self.numbers[self.known])

    @cached_property
    def commonest_share(self) -> float:
        return float(self.counts.max(initial=0) / max(self.seen, 1))

    @cached_property
    def is_whole(self) -> bool:
        return self.dtype.is_numeric() and bool((self.values == np.rint(self.values)).all())

    @cached_property
    def unit(self) -> float:
        return rounding_unit(self.values)

    @cached_property
    def is_label(self) -> bool:
        """Whether its values name things, as against measuring them."""
        if not self.dtype.is_numeric():
            return not self.dtype.is_temporal()
        is_code = self.column.role in ("identifier", "category")
        return is_code or (name_hints.is_key(self.name) and self.is_whole)

    @property
    def is_amount(self) -> bool:
        """Whether sums of it make sense, as they do for a flag of 0 or 1."""
        if (self.dtype.is_numeric() or self.dtype == pl.Boolean) and self.levels == 2:
            return self.column.role != "identifier"
        return self.levels > 1 and self.dtype.is_numeric() and not self.is_label

    def scores(self) -> list[Floats]:
        """Ranks, which no outlier moves, or else a flag for each of the commonest labels."""
        if not self.is_label or self.levels == 2:
            tables = [(np.cumsum(self.counts) - self.counts / 2) / self.seen]
        else:
            commonest = np.argsort(-self.counts, kind="stable")[:3]
            common = commonest[self.counts[commonest] >= 0.08 * self.seen]
            tables = [(np.arange(self.levels) == level) * 1.0 for level in common]
        return [np.append(table, np.nan)[self.codes] for table in tables]


@dataclass(frozen=True)
class Scores:
    owners: list[Feature]
    values: Floats  # Owners × rows, with NaN for a gap.

    def of(self, wanted: Sequence[Feature]) -> "Scores":
        kept = [j for j, owner in enumerate(self.owners) if owner in wanted]
        return Scores([self.owners[j] for j in kept], self.values[kept])


class Sample:
    """Rows in a random order that follows from their values."""

    def __init__(self, table: Table, names: Sequence[str], share: float) -> None:
        self.table, self.rows = table, table.rows
        self.share = share  # The chance that it holds a given row of the dataset.
        self.by_name: dict[str, Feature] = {
            name: Feature(table.columns[name], j) for j, name in enumerate(names)
        }
        self.features: list[Feature] = [
            feature for feature in self.by_name.values() if feature.levels > 1
        ]

    def codes(self, names: Sequence[str]) -> Ints:
        return combined([self.by_name[name].codes for name in names], self.rows)

    @cached_property
    def scores(self) -> Scores:
        """Of the columns that an entity or a time may explain."""
        varied = [
            feature
            for feature in self.features
            if feature.commonest_share <= 0.9 and feature.column.role not in ("identifier", "keep")
        ]
        pairs = [(f, score) for f in varied[:_MOST_SCORES] for score in f.scores()][:_MOST_SCORES]
        values = np.array([score for _, score in pairs]).reshape(len(pairs), self.rows)
        return Scores([feature for feature, _ in pairs], values)

    @cached_property
    def is_fresh(self) -> Bools:
        """False for a copy of another row, which is no new evidence.

        In a narrow table, rows are alike by chance.
        """
        codes = [f.codes + 1 for f in self.features if f.levels < self.rows]
        if len(codes) < 5 or any(f.levels == self.rows and not f.is_label for f in self.features):
            return np.ones(self.rows, dtype=bool)
        is_fresh = np.zeros(self.rows, dtype=bool)
        is_fresh[first_rows(combined(codes[:40], self.rows))] = True
        return is_fresh
