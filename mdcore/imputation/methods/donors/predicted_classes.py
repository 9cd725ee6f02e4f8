"""Donor classes for a random hot deck that was given none: rows with similar predicted values."""

from dataclasses import dataclass

import numpy as np

from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.numeric.linalg import least_squares, products

_DONORS_PER_CLASS = 20
_MOST_CLASSES = 100
_FITTED_DONORS = 5000
_MOST_PREDICTORS = 50


@dataclass(frozen=True)
class ClassScore(Storable, tag="class score"):
    """Predicts the first principal component of the columns that the recipients need."""

    predictors: Ints  # Design columns.
    coefficients: Floats

    def of(self, matrix: Floats, by_row: bool = False) -> Floats:
        wide = np.zeros(matrix.shape[1])
        wide[self.predictors] = self.coefficients
        # Rounded, so that equal rows get equal scores whatever the summation order.
        return np.round(products(matrix, wide, by_row), 9)


class ClassScorer:
    """Fits scores on a sample of the resampled donors."""

    def __init__(self, matrix: Floats, donors: Ints, weights: Floats) -> None:
        fitted = donors[evenly_spaced(len(donors), _FITTED_DONORS)]
        rows = matrix[fitted]
        self._rows = (rows - rows.mean(axis=0)) * np.sqrt(weights[fitted, None])
        self._squares = np.square(self._rows).sum(axis=0) + 1e-12

    def fit(self, inputs: Ints, needed: Ints) -> ClassScore:
        """Regress the design columns `needed` on the `inputs` that are most related to them."""
        rows, outputs = self._rows, self._rows[:, needed]
        if not (len(inputs) and outputs.size):
            return ClassScore(inputs[:0], np.zeros(0))
        strength = (np.square(outputs.T @ rows).sum(axis=0) / self._squares)[inputs]
        most = min(len(rows) // 10 + 1, _MOST_PREDICTORS)
        inputs = inputs[np.argsort(-strength, kind="stable")[:most]]
        given = rows[:, inputs]
        direction = np.linalg.svd(given.T @ outputs, full_matrices=False)[2][0]
        both = np.column_stack([given, outputs @ direction])
        return ClassScore(inputs, least_squares(both.T @ both).coefficients)


def quantile_classes(wants: Floats, offers: Floats) -> tuple[Ints, Ints]:
    """The classes of the recipients and of the donors, from their scores."""
    count = int(np.clip(len(offers) // _DONORS_PER_CLASS, 1, _MOST_CLASSES))
    edges = np.unique(np.sort(offers)[np.arange(1, count) * len(offers) // count])
    edges = edges[edges > offers.min()]
    return np.searchsorted(edges, wants, side="right"), np.searchsorted(edges, offers, side="right")
