"""A first guess at the gaps of new rows, from the correlations of the fitted rows.

Under fixed parameters, two related columns that are both missing would each follow the other's
starting value for many sweeps. A normal model starts them where the observed columns point.
"""

from dataclasses import dataclass

import numpy as np

from mdcore.data.design import Design
from mdcore.estimation.normal_model import Normal
from mdcore.estimation.pseudo_rows import drawn_residuals, incomplete_rows
from mdcore.imputation.request import incomplete
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, cross_products
from mdcore.numeric.noise import Noise, StreamNoise
from mdcore.numeric.pattern_index import index_patterns

_MOST_COLUMNS = 1000  # Of the design. The covariance grows with the square of that.
_RIDGE = 1e-4
_REFITS = 10


@dataclass(frozen=True)
class StartingValues(Storable, tag="starting values"):
    mean: Floats
    precision: Floats | None  # None for a table so wide that its gaps start at the mean.

    @classmethod
    def learnt_from(cls, matrix: Floats) -> "StartingValues":
        """`matrix` is a design matrix without gaps."""
        rows, width = len(matrix), matrix.shape[1] - 1
        mean = matrix[:, 1:].mean(axis=0, dtype=np.float64)
        if width > _MOST_COLUMNS:
            return cls(mean, None)
        scatter = cross_products(matrix)[1:, 1:] - rows * np.outer(mean, mean)
        ridge = _RIDGE * rows if rows > 2 * width else width
        return cls(mean, Normal(mean, (scatter + ridge * np.eye(width)) / rows).precision)

    @classmethod
    def learnt_with_gaps(cls, design: Design, rng: np.random.Generator) -> "StartingValues":
        """By stochastic EM. Gaps that stayed at the mean would weaken the correlations."""
        start = cls.learnt_from(design.matrix(gap=0.0))
        for _ in range(_REFITS if incomplete(design.variables) else 0):
            start.fill(matrix := design.matrix(), StreamNoise(rng, len(matrix)))
            start = cls.learnt_from(matrix)
        return start

    def fill(self, matrix: Floats, noise: Noise) -> None:
        """Replace a design matrix's NaN cells. A category's indicators need not be 0 or 1."""
        cells = np.array(matrix[:, 1:], order="C")
        gaps = np.isnan(cells)
        if self.precision is None:
            matrix[:, 1:] = np.where(gaps, self.mean, cells)
            return
        for rows, places in incomplete_rows(cells, index_patterns(list(gaps.T))):
            drawn = drawn_residuals(rows, self.mean, self.precision, noise.of(places)) + self.mean
            matrix[places, 1:] = np.where(gaps[places], drawn, cells[places])
