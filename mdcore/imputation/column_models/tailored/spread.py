"""How a number's noise grows or shrinks with its predictors.

Where two columns interact in a third, each is known better from the third at some values of the
other. Noise of one size would weaken that interaction.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.shrinkage import least_squares_penalties
from mdcore.imputation.column_models.tailored.term_search import bends, main_effects
from mdcore.imputation.column_models.tailored.terms import Terms
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats
from mdcore.numeric.linalg import products

_FEWEST_ROWS = 100
_WIDEST = 1.2  # As a logarithm.
_LARGEST_ERROR = 5.0  # In typical errors. A few far rows must not decide the fit.
_CHANCE = 0.002
_STEPS = 3


@dataclass(frozen=True)
class Spread(Storable, tag="spread"):
    """A gamma regression of the absolute errors."""

    terms: Terms
    coefficients: Floats

    @classmethod
    def learnt(cls, evidence: Evidence, errors: Floats) -> "Spread | None":
        """None unless the sizes differ by more than chance."""
        sizes, rows = np.abs(errors), len(errors)
        if rows < _FEWEST_ROWS or not sizes.mean() > 1e-9:
            return None
        sizes /= sizes.mean()
        excess = np.minimum(sizes, _LARGEST_ERROR) - 1
        selection = main_effects(evidence, prefers_logarithms=True)
        extra = bends(evidence, selection, excess[:, None], 0, degree=2)
        selection = selection.joined(extra) if extra else selection
        selection = selection._replace(is_fixed=np.zeros(len(selection.terms), dtype=bool))
        matrix = selection.terms.matrix(evidence.cells, spare=1)
        matrix[:, -1] = excess
        penalties, kept = least_squares_penalties(selection, matrix.T @ matrix, np.zeros(1, int))
        terms = selection.terms.scaled(penalties**-0.5).only(kept)
        matrix = terms.matrix(evidence.cells)
        ridge = np.diag(1.0 * (np.arange(matrix.shape[1]) > 0))
        inverse = np.linalg.inv(matrix.T @ matrix + ridge)
        found = inverse @ (excess @ matrix)
        explained = (matrix @ found).var() * rows / (excess.var() + 1e-12)
        if not explained > chdtri(max(len(terms), 1), _CHANCE):
            return None
        for _ in range(_STEPS):
            excess = np.minimum(sizes / _scales(matrix @ found), _LARGEST_ERROR) - 1
            found += inverse @ (excess @ matrix - ridge @ found)
        return cls(terms, found)

    def of(self, cells: Floats) -> Floats:
        """From rows × features."""
        return _scales(products(self.terms.matrix(cells), self.coefficients, by_row=True))


def _scales(logarithms: Floats) -> Floats:
    return np.exp(np.clip(logarithms, -_WIDEST, _WIDEST))
