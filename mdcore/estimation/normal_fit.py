"""The normal model of a table, in the table's own units and names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mdcore.data.columns import Column
from mdcore.data.matrix import NumericMatrix, numeric_matrix
from mdcore.errors import InputError
from mdcore.estimation.normal_model import Normal, Prior, augment, fit_by_em
from mdcore.estimation.pseudo_rows import PseudoRows, compress
from mdcore.numeric.arrays import Floats
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.threads import single_threaded_blas

_SINGULAR = (
    "The covariance is singular: a column is a combination of others, or too few rows observe "
    "it. Leave such columns out, or pass `ridge=1`."
)


@dataclass(frozen=True)
class NormalFit:
    """The estimated means and covariances of numeric columns, as `fit_normal` returns them.

    Attributes:
        columns: The names of the columns, in the order of the arrays.
        mean: Each column's mean.
        covariance: The matrix of covariances, with the variances on its diagonal.
        iterations: How many steps EM took.
        converged: Whether the estimates stopped moving within `max_iterations` steps.
        trace: The log-likelihood of the observed values at each step: higher is a better fit.
            With `ridge` or `estimate="mode"`, it includes the prior.

    Example:
        With no gaps, the estimates are those of `AVG` and `COVAR_POP`:

        >>> import mdcore
        >>> fit = mdcore.fit_normal({"x": [1, 2, 3, 4], "y": [2, 5, 5, 8]})
        >>> isinstance(fit, mdcore.NormalFit)
        True
        >>> fit.mean.round(2).tolist(), fit.covariance.round(2).tolist()
        ([2.5, 5.0], [[1.25, 2.25], [2.25, 4.5]])
    """

    columns: tuple[str, ...]
    mean: Floats
    covariance: Floats
    iterations: int
    converged: bool
    trace: tuple[float, ...]


@dataclass(frozen=True)
class NormalPosterior:
    """Plausible values of the means and covariances, as `sample_normal` returns them.

    Attributes:
        columns: The names of the columns, in the order of the arrays.
        mean: The drawn means, as an array of draws × columns.
        covariance: The drawn covariance matrices, as an array of draws × columns × columns.

    Example:
        >>> import mdcore
        >>> table = {"x": [18, 19, 20, 21, 22, None] * 20}
        >>> posterior = mdcore.sample_normal(table, draws=50, seed=1)
        >>> isinstance(posterior, mdcore.NormalPosterior)
        True
        >>> posterior.mean.shape, posterior.covariance.shape
        ((50, 1), (50, 1, 1))
        >>> round(posterior.mean.mean())
        20
    """

    columns: tuple[str, ...]
    mean: Floats
    covariance: Floats


def _prepare(columns: Sequence[Column]) -> tuple[NumericMatrix, PseudoRows]:
    matrix = numeric_matrix(columns)
    return matrix, compress(matrix.values, index_patterns([~column.usable for column in columns]))


def normal_fit_of(
    columns: Sequence[Column],
    estimate: Literal["likelihood", "mode"],
    ridge: float,
    tolerance: float,
    max_iterations: int,
) -> NormalFit:
    """The work of `mdcore.fit_normal`, on columns and arguments that are already checked."""
    matrix, data = _prepare(columns)
    prior = Prior.bayesian(data.width, ridge) if estimate == "mode" else Prior.rows_of_noise(ridge)
    try:
        with single_threaded_blas():
            model, result = fit_by_em(data, prior, tolerance, max_iterations)
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    # EM ran on standardised columns. This converts its log-likelihood to the columns' own units.
    jacobian = float(data.counts @ ~data.missing @ np.log(matrix.scale))
    return NormalFit(
        matrix.names,
        *_in_own_units(model, matrix),
        result.iterations,
        result.converged,
        tuple(value - jacobian for value in result.trace),
    )


def normal_posterior_of(
    columns: Sequence[Column], draws: int, burn_in: int, thin: int, ridge: float, seed: int | None
) -> NormalPosterior:
    """The work of `mdcore.sample_normal`: data augmentation, started at the posterior mode."""
    matrix, data = _prepare(columns)
    rng = np.random.default_rng(seed)
    kept = []
    try:
        with single_threaded_blas():
            model, _ = fit_by_em(data, Prior.bayesian(data.width, ridge), 1e-6, 2000)
            for step in range(1 - burn_in, draws * thin + 1):
                model, _ = augment(data, model, ridge, rng)
                if step > 0 and step % thin == 0:
                    kept.append(_in_own_units(model, matrix))
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    means, covariances = zip(*kept, strict=True)
    return NormalPosterior(matrix.names, np.array(means), np.array(covariances))


def _in_own_units(model: Normal, matrix: NumericMatrix) -> tuple[Floats, Floats]:
    return (
        matrix.centre + matrix.scale * model.mean,
        model.covariance * np.outer(matrix.scale, matrix.scale),
    )
