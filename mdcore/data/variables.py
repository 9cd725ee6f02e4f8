"""Columns as the models see them: standardised numbers and level codes, with NaN for a gap."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced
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
    centre: float = 0.0  # A number is centre + scale × value, on its transform's scale.
    scale: float = 1.0
    is_time: bool = False
    labels: pl.Series | None = None  # A category's levels.
    shares: Floats | None = None  # The levels' shares in the sample, if these are other rows.
    withheld: frozenset[str] = frozenset()  # The variables that a rule keeps from predicting it.
    is_conditional: bool = False  # Whether it applies may depend on other variables' fills.
    is_marker: bool = False  # It says where such a variable is empty.
    is_drawn: bool = True  # Whether its fills are wanted, and not only made so that it can predict.

    def restandardised(self) -> "Variable":
        """With mean 0 and deviation 1 again, for when it holds only some of the rows."""
        if self.is_category:
            return self
        mean, deviation = float(np.nanmean(self.values)), float(np.nanstd(self.values)) or 1.0
        return replace(
            self,
            values=(self.values - mean) / deviation,
            low=(float(self.low) - mean) / deviation,
            high=(float(self.high) - mean) / deviation,
            centre=self.centre + self.scale * mean,
            scale=self.scale * deviation,
        )

    def holding(self, values: Floats) -> "Variable":
        """The same column in other rows. Its levels keep their places in a design matrix."""
        return replace(self, values=values, shares=self.level_shares if self.is_category else None)

    def on_scale_of(self, other: "Variable", values: Floats) -> Floats:
        return values * (self.scale / other.scale) + (self.centre - other.centre) / other.scale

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
    def skew(self) -> float:
        """Of some of a number's values. 0 for a category."""
        values = self.values[self.observed[evenly_spaced(len(self.observed), 5000)]]
        if self.is_category or not len(values) or not (deviation := values.std()) > 1e-9:
            return 0.0
        scores = (values - values.mean()) / deviation
        return float(scores**2 @ scores / len(scores))

    @cached_property
    def level_counts(self) -> Ints:
        return np.bincount(self.codes, minlength=self.levels)

    @cached_property
    def level_shares(self) -> Floats:
        return self.level_counts / len(self.observed) if self.shares is None else self.shares

    @cached_property
    def indicated_levels(self) -> Ints:
        """The levels that get a 0/1 column. The rest share the baseline."""
        counts = self.level_shares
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
        shares = self.level_shares
        gaps = values * 0
        return [(values == level) - shares[level] + gaps for level in self.indicated_levels]

    def may_use(self, other: "Variable") -> bool:
        """Whether the options and the rules let `other` predict this variable."""
        if other.name in self.withheld:
            return False
        if other.name == self.name or other.name in self.options.exclude:
            return False
        return self.options.predictors is None or other.name in self.options.predictors


@dataclass(frozen=True)
class Draw:
    """One imputation of a variable's missing rows.

    `donors` are the rows whose values were copied, if any were. -1 marks a value that was not.
    """

    values: Floats
    donors: Ints | None = None

    def back_in_order(self, variable: Variable, rows: Ints) -> "Draw":
        """For a variable that holds these `rows` of a table, among them all of its gaps."""
        donors = None if self.donors is None else np.where(self.donors < 0, -1, rows[self.donors])
        return Draw(self.values, donors).only(np.argsort(rows[variable.missing]))

    def only(self, cells: Bools | Ints) -> "Draw":
        return Draw(self.values[cells], None if self.donors is None else self.donors[cells])
