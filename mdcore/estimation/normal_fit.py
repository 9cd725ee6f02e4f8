"""The normal model of a table, in the table's own units and names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mdcore.data.columns import read_table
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


def _prepare(frame: Any, columns: Sequence[str] | None) -> tuple[NumericMatrix, PseudoRows]:
    chosen = read_table(frame).quantities(columns, "The normal model")
    if not chosen:
        raise InputError("The table has no numeric column that varies. Pass one that has.")
    matrix = numeric_matrix(chosen)
    return matrix, compress(matrix.values, index_patterns([~column.usable for column in chosen]))


def fit_normal(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    estimate: Literal["likelihood", "mode"] = "likelihood",
    ridge: float = 0.0,
    tolerance: float = 1e-8,
    max_iterations: int = 2000,
) -> NormalFit:
    """Estimate the means and covariances of incomplete numeric columns by EM.

    `estimate="mode"` gives the posterior mode under Jeffreys' prior, or under the ridge prior if
    `ridge` is above 0. `ridge` is the weight, in rows, of a belief that columns are uncorrelated.
    """
    if estimate not in ("likelihood", "mode") or ridge < 0:
        raise InputError("Pass estimate='likelihood' or 'mode', and a ridge of 0 or more.")
    matrix, data = _prepare(frame, columns)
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


def sample_normal(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    draws: int = 1000,
    burn_in: int = 200,
    thin: int = 1,
    ridge: float = 0.0,
    seed: int | None = None,
) -> NormalPosterior:
    """Sample the posterior of the means and covariances by data augmentation, from its mode."""
    if draws < 1 or thin < 1 or burn_in < 0 or ridge < 0:
        raise InputError("Pass draws and thin of 1 or more, and burn_in and ridge of 0 or more.")
    matrix, data = _prepare(frame, columns)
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
