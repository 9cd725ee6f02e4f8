"""The contract of a model for one column: `fit` draws its parameters, and `draw` uses them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog, listed
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.storable import NOT_STORED, Storable
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Bools, Floats, Ints, gathered
from mdcore.numeric.linalg import LeastSquares, least_squares
from mdcore.numeric.noise import Noise
from mdcore.options import ImputeOptions

Statistics = tuple[Floats, ...]  # Those of two partitions are added, array by array.


@dataclass(frozen=True)
class Recipients:
    """The rows whose gaps in one column are to be drawn."""

    rows: Floats  # Of the design matrix, with the other columns' current fills.
    noise: Noise
    events: EventLog
    folds: Ints | None = None  # If given, only trees that did not learn from a row may predict it.
    origin: tuple[Design, Ints] | None = None  # The table that they are from, and their places.

    def is_observed(self, among: Ints) -> Bools:
        """For the cells of some of the rows."""
        if self.origin is None:
            return np.ones((len(among), self.rows.shape[1]), dtype=bool)
        return self.origin[0].is_observed(self.origin[1][among])


@dataclass(frozen=True)
class Donors:
    """The rows that a model learnt from. Those that observe the column can give it their value."""

    variable: Variable
    matrix: Floats  # The whole design, with fills in its gaps.
    thinning: np.random.Generator | None = None  # If given, a sample of the donors will do.


@dataclass(frozen=True)
class FittedColumn(Storable, ABC):
    """One draw of a column model's parameters."""

    predictors: Ints  # Design columns, the intercept first.
    # The variance that a least-squares fit leaves, by which a chain is seen to settle.
    residual: float = field(default=1.0, kw_only=True, metadata=NOT_STORED)

    @abstractmethod
    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        """Fits nothing, and takes each recipient's random numbers from its noise."""

    def expected(self, recipients: Recipients, donors: Donors) -> Floats | None:
        """Recipients × 1 means, or recipients × levels shares. None if only draws can tell."""
        return None

    def with_donors(
        self, variable: Variable, matrix: Floats, folds: Ints, rng: np.random.Generator
    ) -> "FittedColumn":
        """Parameters from all partitions, ready to draw in the one that has these rows."""
        return self

    def widened(self, coefficients: Floats, width: int) -> Floats:
        """Coefficients for every design column, so that no predictors need gathering."""
        wide = np.zeros(width)
        wide[self.predictors] = coefficients
        return wide


@dataclass(frozen=True)
class TrainingRows:
    """What a column's model is fitted on."""

    visit: Visit
    design: Design
    matrix: Floats  # The whole design, with the current fills.
    gram: Floats  # Its cross-products.
    gaps: Floats  # Its rows that miss the variable.
    options: ImputeOptions
    rng: np.random.Generator
    events: EventLog
    is_final: bool = True  # In an earlier sweep, a rough fit on a sample will do.
    previous: FittedColumn | None = None  # From the sweep before, to start the fit from.

    @property
    def variable(self) -> Variable:
        return self.visit.variable

    def observed_predictors(self, among: Ints | slice = slice(None)) -> Floats:
        return gathered(self.matrix, self.variable.observed[among], self.visit.predictors)

    def regress_own_column(self) -> LeastSquares:
        """From the whole table's cross-products, less those of the gaps' rows."""
        used = np.append(self.visit.predictors, self.design.spans[self.variable.name].start)
        if 2 * len(used) > len(self.gram):  # Then gathering the columns costs more than it saves.
            observed = (self.gram - self.gaps.T @ self.gaps).take(used, axis=0).take(used, axis=1)
        else:
            gaps = self.gaps.take(used, axis=1)
            observed = gathered(self.gram, used, used) - gaps.T @ gaps
        # What is left of a column that is zero in the observed rows is rounding error.
        vanished = observed.diagonal() < 1e-12 * np.maximum(self.gram.diagonal()[used], 1e3)
        if vanished.any():
            observed[vanished] = observed[:, vanished] = 0.0
        return self._solve(observed)

    def regress(self, response: Floats, weights: Floats | None = None) -> LeastSquares:
        """Regress any response, given for the observed rows."""
        rows = np.column_stack([self.observed_predictors(), response])
        return self._solve((rows if weights is None else rows * weights[:, None]).T @ rows)

    def residual_of(self, fit: LeastSquares) -> float:
        return fit.residual_squares / len(self.variable.observed)

    def _solve(self, gram: Floats) -> LeastSquares:
        fit = ridge_regression(gram, self.visit.ridge)
        if self.is_final and not fit.kept.all():
            owners = dict.fromkeys(self.design.owners[j] for j in self.visit.predictors[~fit.kept])
            self.events.note(
                "dropped_predictor",
                f"The model for {self.variable.name} leaves out all or part of {listed(owners)}: "
                "constant, or a combination of other predictors, where it is observed.",
                self.variable.name,
            )
        return fit


def ridge_regression(gram: Floats, ridge: float) -> LeastSquares:
    if ridge:
        slopes = np.arange(1, len(gram) - 1)
        gram[slopes, slopes] += ridge
    return least_squares(gram)


class ColumnModel(ABC):
    traits: ClassVar[ModelTraits]
    takes_numbers: bool = True
    most_levels: float = float("inf")  # 0 if it takes no category.

    def suits(self, variable: Variable) -> bool:
        return variable.levels <= self.most_levels if variable.levels else self.takes_numbers

    @abstractmethod
    def fit(self, rows: TrainingRows) -> FittedColumn:
        """Draw the parameters, given the rows that observe the column."""

    def fit_and_draw(
        self, rows: TrainingRows, recipients: Recipients, donors: Donors
    ) -> tuple[FittedColumn | None, Draw]:
        """One visit of a chain. Returns the fit too, if the next visit can use it."""
        fitted = self.fit(rows)
        return fitted, fitted.draw(recipients, donors)


@dataclass(frozen=True)
class CompletedPartition:
    """One partition's own rows of a design matrix, with fills in the gaps."""

    design: Design
    matrix: Floats

    @cached_property
    def gram(self) -> Floats:
        return self.matrix.T @ self.matrix


class MergingModel(ColumnModel):
    """A model that can be fitted on statistics that add up over the partitions of a table."""

    @abstractmethod
    def merges(self, visit: Visit) -> bool:
        """Whether it has such statistics for this column."""

    # Whether its statistics hold only near the last parameters, so that it needs one pass more.
    is_iterative: ClassVar[bool] = False

    @abstractmethod
    def statistics(
        self,
        visit: Visit,
        partition: CompletedPartition,
        current: FittedColumn | None,
        rng: np.random.Generator,
    ) -> Statistics:
        """`current` came from all partitions in the pass before. The first pass has none."""

    @abstractmethod
    def from_statistics(
        self, visit: Visit, totals: Statistics, options: ImputeOptions, rng: np.random.Generator
    ) -> FittedColumn:
        """Draw the parameters, given all the rows."""


@dataclass(frozen=True)
class OnlyLevel(FittedColumn, tag="only level"):
    """For a category of which one level is observed, as can happen in a group."""

    level: int

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        return Draw(np.full(len(recipients.rows), float(self.level)))
