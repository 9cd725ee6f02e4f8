"""Estimates that use no imputation, to set beside the pooled ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.data.columns import Column, Table
from mdcore.data.design import Design
from mdcore.data.encoding import encode
from mdcore.data.matrix import numeric_matrix
from mdcore.estimation.multinomial import fit_multinomial, probabilities
from mdcore.events import EventLog
from mdcore.numeric.arrays import Floats

_MOST_PREDICTORS = 100


@dataclass(frozen=True)
class Baselines:
    """Means and covariances estimated without imputation, as `baselines` returns them.

    The arrays follow the order of `columns`, and hold NaN where too few rows give an estimate.

    Attributes:
        columns: The names of the columns.
        complete_rows: How many rows have a value in all of these columns.
        complete_case_mean: Each column's mean over those rows alone.
        complete_case_covariance: The matrix of covariances over those rows alone.
        pairwise_mean: Each column's mean over all its observed values, like SQL's `AVG`.
        pairwise_covariance: Each pair's covariance over the rows that have both, like SQL's
            `COVAR_SAMP`.
        weighted_mean: Each column's mean, with more weight on the observed rows that resemble
            those with a gap (Hájek's estimator). A value's weight is 1 over its chance of being
            observed, from a logistic regression on the columns that have no gaps. That takes
            at most one predictor for every ten rows, and 100 in all.

    Example:
        >>> import mdcore
        >>> found = mdcore.baselines({"x": [1, 2, 3, 10], "y": [4, 6, 8, None]})
        >>> isinstance(found, mdcore.Baselines)
        True
        >>> found.columns, found.complete_rows
        (('x', 'y'), 3)
        >>> found.complete_case_covariance.round(2).tolist()
        [[1.0, 2.0], [2.0, 4.0]]
    """

    columns: tuple[str, ...]
    complete_rows: int
    complete_case_mean: Floats
    complete_case_covariance: Floats
    pairwise_mean: Floats
    pairwise_covariance: Floats
    weighted_mean: Floats


def baselines_of(table: Table, chosen: Sequence[Column]) -> Baselines:
    matrix = numeric_matrix(chosen)
    complete = matrix.values[~np.isnan(matrix.values).any(axis=1)]
    with np.errstate(all="ignore"):
        (complete_mean, covariance), (mean, pairwise) = _moments(complete), _moments(matrix.values)
        weighted = _weighted_means(table, matrix.values)
        squares = np.outer(matrix.scale, matrix.scale)
        return Baselines(
            matrix.names,
            len(complete),
            matrix.centre + matrix.scale * complete_mean,
            covariance * squares,
            matrix.centre + matrix.scale * mean,
            pairwise * squares,
            matrix.centre + matrix.scale * weighted,
        )


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean, and each pair's covariance over the rows that observe both."""
    seen, filled = (~np.isnan(values)).astype(np.float64), np.nan_to_num(values)
    pairs, sums = seen.T @ seen, filled.T @ seen
    covariance = (filled.T @ filled - sums * sums.T / pairs) / (pairs - 1)
    return sums.diagonal() / pairs.diagonal(), np.where(pairs > 1, covariance, np.nan)


def _weighted_means(table: Table, values: Floats) -> Floats:
    """Weight each observed value by 1 over its chance of being observed."""
    known = [c for c in table.columns.values() if c.is_modelled and c.usable.all()]
    variables = [v for c in known if not len((v := encode(c, EventLog()).variable).missing)]
    design = Design(variables).matrix() if variables else np.ones((len(values), 1))
    design = np.ascontiguousarray(design[:, : 1 + min(_MOST_PREDICTORS, len(values) // 10)])
    means = np.nanmean(values, axis=0)
    for j in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(values[:, j])
        mode = fit_multinomial(design, seen.astype(np.int64), 2)
        chances = probabilities(design[seen], mode.parameters)[1]
        means[j] = np.average(values[seen, j], weights=1 / chances)
    return np.asarray(means, dtype=np.float64)
