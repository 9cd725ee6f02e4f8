"""Least squares from cross-products, tolerant of columns that depend on earlier ones."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from mdcore.numeric.arrays import Bools, Floats, compiled

# A column is dropped when earlier ones explain all but this share of its sum of squares.
COLLINEAR = 1e-8


@compiled
def upper_root(gram: Floats, tolerance: float) -> Floats:
    """Upper-triangular U with UᵀU = gram. A dependent column gets a row of zeros."""
    size = len(gram)
    root = np.zeros((size, size))
    for i in range(size):
        row = root[i, i:]
        for j in range(size - i):
            row[j] = gram[i, i + j]
        for k in range(i):
            earlier = root[k, i:]
            factor = earlier[0]
            if factor != 0.0:
                for j in range(size - i):
                    row[j] -= factor * earlier[j]
        scale = 1 / np.sqrt(row[0]) if row[0] > tolerance * gram[i, i] > 0.0 else 0.0
        for j in range(size - i):
            row[j] *= scale
    return root


@compiled
def back_substitute(root: Floats, right: Floats) -> Floats:
    """Solve root · x = right, with zero for each dependent column."""
    solution = np.zeros(len(right))
    for i in range(len(right) - 1, -1, -1):
        if root[i, i] > 0.0:
            total = right[i]
            for j in range(i + 1, len(right)):
                total -= root[i, j] * solution[j]
            solution[i] = total / root[i, i]
    return solution


@dataclass(frozen=True)
class LeastSquares:
    """The regression of a cross-product matrix's last column on the others."""

    root: Floats
    coefficients: Floats
    residual_squares: float
    kept: Bools

    def draw(self, rng: np.random.Generator, rows: float) -> tuple[Floats, float]:
        """Coefficients and residual deviation from their posterior under a flat prior."""
        freedom = max(rows - np.count_nonzero(self.kept), 1)
        sigma = float(np.sqrt(self.residual_squares / rng.chisquare(freedom)))
        noise = back_substitute(self.root, rng.standard_normal(len(self.coefficients)))
        return self.coefficients + sigma * noise, sigma


def least_squares(gram: Floats) -> LeastSquares:
    root = upper_root(gram, COLLINEAR)
    projection = np.ascontiguousarray(root[:-1, -1])
    return LeastSquares(
        root=root,
        coefficients=back_substitute(root, projection),
        residual_squares=max(float(gram[-1, -1] - projection @ projection), 0.0),
        kept=root.diagonal()[:-1] > 0,
    )


def inverse_diagonal(lower_root: Floats) -> Floats:
    """Of the matrix that has this Cholesky root."""
    return np.asarray((np.tril(dtrtri(lower_root, lower=1)[0]) ** 2).sum(axis=0))


def independent_columns(covariance: Floats, tolerance: float = COLLINEAR) -> Bools:
    """Which columns are no linear combination of earlier ones."""
    return upper_root(np.ascontiguousarray(covariance), tolerance).diagonal() > 0


def pairwise_correlation(values: Floats) -> tuple[Floats, Floats]:
    """Correlations over the rows that observe both columns (0 if undefined), and those counts."""
    seen = (~np.isnan(values)).astype(np.float64)
    filled = np.nan_to_num(values)
    pairs = seen.T @ seen
    divisor = np.maximum(pairs, 1)
    sums = filled.T @ seen
    squares = np.maximum((filled * filled).T @ seen - sums * sums / divisor, 0)
    scale = np.sqrt(squares * squares.T)
    products = filled.T @ filled - sums * sums.T / divisor
    defined = np.minimum(squares, squares.T) > 1e-12 * divisor
    return np.divide(products, scale, out=np.zeros_like(scale), where=defined), pairs


def products(rows: Floats, weights: Floats, by_row: bool) -> Floats:
    """`rows @ weights`. With `by_row`, a row's result is the same whatever rows come with it.

    BLAS is faster, but it rounds a row's sum in a way that depends on the row's place.
    """
    if not by_row:
        return rows @ weights
    if rows.shape[1] != len(weights):
        raise ValueError(f"{rows.shape[1]} columns cannot take {len(weights)} weights.")
    found = _row_products(np.array(rows, order="C"), np.array(weights.T, order="C", ndmin=2))
    return found[:, 0] if weights.ndim == 1 else found


@compiled
def _row_products(rows: Floats, vectors: Floats) -> Floats:
    found = np.empty((len(rows), len(vectors)))
    for i in range(len(rows)):
        for k in range(len(vectors)):
            total = 0.0
            for j in range(rows.shape[1]):
                total += rows[i, j] * vectors[k, j]
            found[i, k] = total
    return found
