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
    """`trace` is the observed log-likelihood (with a prior, log-posterior) at each iteration."""

    columns: tuple[str, ...]
    mean: Floats
    covariance: Floats
    iterations: int
    converged: bool
    trace: tuple[float, ...]


@dataclass(frozen=True)
class NormalPosterior:
    """Draws of the parameters: `mean` is draws × p and `covariance` is draws × p × p."""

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
