"""Columns as the models see them: standardised numbers and level codes, with NaN for a gap."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.options import ColumnOptions

# A category enters other columns' models through its most frequent levels only.
MOST_INDICATORS = 40


@dataclass(frozen=True)
class Variable:
    name: str
    values: Floats
    levels: int = 0  # 0 for a number.
    low: float = -np.inf
    high: float = np.inf
    options: ColumnOptions = field(default_factory=ColumnOptions)

    @property
    def is_category(self) -> bool:
        return self.levels > 0

    @cached_property
    def mask(self) -> Bools:
        return np.isnan(self.values)

    @cached_property
    def missing(self) -> Ints:
        return np.flatnonzero(self.mask)

    @cached_property
    def observed(self) -> Ints:
        return np.flatnonzero(~self.mask)

    @cached_property
    def codes(self) -> Ints:
        """The level of each observed row."""
        return self.values[self.observed].astype(np.int64)

    @cached_property
    def level_counts(self) -> Ints:
        return np.bincount(self.codes, minlength=self.levels)

    @cached_property
    def indicated_levels(self) -> Ints:
        """The levels that get a 0/1 column. The rest share the baseline."""
        counts = self.level_counts
        by_frequency = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        if len(by_frequency) <= MOST_INDICATORS + 1:
            return by_frequency[1:]
        return by_frequency[:MOST_INDICATORS]

    @property
    def width(self) -> int:
        return len(self.indicated_levels) if self.is_category else 1

    def features(self, values: Floats) -> list[Floats]:
        """The design-matrix columns for these values. NaN stays NaN."""
        if not self.is_category:
            return [values]
        shares = self.level_counts / len(self.observed)
        gaps = values * 0
        return [(values == level) - shares[level] + gaps for level in self.indicated_levels]

    def may_use(self, other: "Variable") -> bool:
        """Whether the options let `other` predict this variable."""
        if other.name == self.name or other.name in self.options.exclude:
            return False
        return self.options.predictors is None or other.name in self.options.predictors


@dataclass(frozen=True)
class Draw:
    """One imputation of a variable's missing rows; `donors` are the rows copied, if any."""

    values: Floats
    donors: Ints | None = None

    def only(self, cells: Bools | Ints) -> "Draw":
        return Draw(self.values[cells], None if self.donors is None else self.donors[cells])
