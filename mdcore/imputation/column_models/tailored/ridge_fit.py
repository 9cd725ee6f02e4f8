"""A number's ridge regression on the rows that its form is chosen on."""

from dataclasses import dataclass

import numpy as np

from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.column_models.tailored.basis import Basis
from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.numeric.arrays import Bools, Floats


@dataclass(frozen=True)
class RidgeFit:
    basis: Basis
    power: Power
    matrix: Floats
    response: Floats
    coefficients: Floats
    errors: Floats  # Of each row, by a fit without it.

    @classmethod
    def of(cls, evidence: Evidence, power: Power, basis: Basis) -> "RidgeFit":
        matrix = basis.expanded(evidence.cells, evidence.folds)
        response, inverse = power.forward(evidence.values), _inverse(matrix)
        coefficients = inverse @ (response @ matrix)
        leverages = np.minimum(np.einsum("ij,ij->i", matrix @ inverse, matrix), 0.9)
        errors = (response - matrix @ coefficients) / (1 - leverages)
        return cls(basis, power, matrix, response, coefficients, errors)

    def scores(self, is_fitted: Bools) -> Floats:
        """Of all rows, by a fit on some of them."""
        own = self.matrix[is_fitted]
        return self.matrix @ (_inverse(own) @ (self.response[is_fitted] @ own))


def _inverse(matrix: Floats) -> Floats:
    gram = matrix.T @ matrix
    gram += np.diag((np.arange(len(gram)) > 0) + 1e-12 * gram.diagonal())
    units = np.outer(*2 * [gram.diagonal() ** -0.5])
    return np.asarray(np.linalg.inv(gram * units) * units)
