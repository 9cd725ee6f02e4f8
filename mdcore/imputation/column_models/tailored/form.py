"""The contract of a form: what is chosen once for a column, before any parameter is drawn."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.column_models.column_model import FittedColumn, Statistics
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints


@dataclass(frozen=True)
class Observed:
    """Some of the rows that observe a column."""

    variable: Variable
    matrix: Floats  # The whole design, with fills in its gaps.
    folds: Ints  # Of all its rows.
    rows: Ints

    @property
    def values(self) -> Floats:
        return self.variable.values[self.rows]

    @property
    def inputs(self) -> tuple[Floats, Ints]:
        return self.matrix.take(self.rows, axis=0), self.folds[self.rows]


@dataclass(frozen=True)
class Form(Storable, ABC):
    @property
    @abstractmethod
    def name(self) -> str:
        """The model that a result gives for the column."""

    @abstractmethod
    def fit(
        self, observed: Observed, rng: np.random.Generator, is_drawn: bool = True
    ) -> FittedColumn:
        """With a draw of the parameters, or else their estimate."""

    @abstractmethod
    def statistics(self, observed: Observed, current: FittedColumn | None) -> Statistics:
        """They add up over partitions."""

    @abstractmethod
    def from_statistics(self, totals: Statistics, rng: np.random.Generator) -> FittedColumn: ...


@dataclass(frozen=True)
class Wishes:
    """What a form must have, or must not. None leaves it to the rows."""

    trees: bool | None = None
    copies: bool | None = None  # Whether a number's fills are observed values.
    point_mass: bool | None = None  # Whether its commonest value gets a model of its own.
    is_rough: bool = False  # The form only has to give the others' forms better fills to go by.
