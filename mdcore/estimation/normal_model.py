"""The multivariate normal model on standardised columns: EM, and one step of data augmentation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from mdcore.estimation.em_algorithm import EmResult, run_em
from mdcore.estimation.pseudo_rows import Completion, PseudoRows
from mdcore.numeric.arrays import Floats

# A column repeats the others if they leave less than this of its standardised variance unexplained.
_SINGULAR = 1e-10
_NEARLY_SINGULAR = 1e-4


@dataclass(frozen=True)
class Normal:
    mean: Floats
    covariance: Floats

    @cached_property
    def root(self) -> Floats:
        """The covariance's Cholesky factor. Raises LinAlgError if it is singular."""
        root = np.linalg.cholesky(self.covariance)
        if not root.diagonal().min() ** 2 > _SINGULAR:
            raise np.linalg.LinAlgError("The covariance is singular.")
        return np.asarray(root, dtype=np.float64)

    @cached_property
    def precision(self) -> Floats:
        inverse: Floats = dtrtri(self.root, lower=1)[0]
        return inverse.T @ inverse

    def stacked(self) -> Floats:
        """The mean as a row above the covariance, since the EM driver takes one array."""
        return np.vstack([self.mean, self.covariance])


@dataclass(frozen=True)
class Prior:
    """A prior on the covariance Σ. The default is none, which gives maximum likelihood.

    Its density is proportional to |Σ|^(−extra/2) exp(−ridge · tr(Σ⁻¹)/2). For n rows with the
    centred cross-products S, the estimate of Σ is then (S + ridge·I) / (n + extra).
    """

    ridge: float = 0.0
    extra: float = 0.0

    @classmethod
    def rows_of_noise(cls, ridge: float) -> "Prior":
        """Maximum likelihood, as if `ridge` rows of uncorrelated values were added."""
        return cls(ridge, ridge)

    @classmethod
    def bayesian(cls, width: int, ridge: float = 0.0) -> "Prior":
        """Jeffreys' prior, or the ridge prior of Schafer (1997) if `ridge` is above 0."""
        return cls(ridge, ridge + width + 2 if ridge else width + 1)


def _moments(completion: Completion, model: Normal, total: float) -> tuple[Floats, Floats, float]:
    """The completed table's mean, centred cross-products and summed squared distances.

    The distances are the rows' Mahalanobis distances from the model's mean.
    """
    cross = completion.residuals.T @ completion.residuals
    shift = cross[0, 1:] / total
    scatter = cross[1:, 1:] + completion.spread - total * np.outer(shift, shift)
    return model.mean + shift, scatter, float(np.sum(model.precision * cross[1:, 1:]))


def fit_by_em(
    data: PseudoRows,
    prior: Prior,
    tolerance: float,
    max_iterations: int,
    start: Normal | None = None,
) -> tuple[Normal, EmResult]:
    """The maximum-likelihood estimate or posterior mode. Raises LinAlgError if it is singular."""
    total, identity = data.total, np.eye(data.width)
    constant = float(data.counts @ (~data.missing).sum(axis=1)) * np.log(2 * np.pi)

    def e_step(parameters: Floats) -> tuple[tuple[Floats, Floats], float]:
        model = Normal(parameters[0], parameters[1:])
        completion = data.complete(model.mean, model.precision)
        mean, scatter, distances = _moments(completion, model, total)
        deviance = (
            constant
            + distances
            + completion.log_determinant
            + (total + prior.extra) * 2 * np.log(model.root.diagonal()).sum()
            + prior.ridge * np.trace(model.precision)
        )
        return (mean, scatter), -deviance / 2

    def m_step(statistics: tuple[Floats, Floats]) -> Floats:
        mean, scatter = statistics
        return Normal(mean, (scatter + prior.ridge * identity) / (total + prior.extra)).stacked()

    result = run_em(
        e_step,
        m_step,
        (start or Normal(np.zeros(data.width), identity)).stacked(),
        tolerance=tolerance,
        max_iterations=max_iterations,
        accelerate=True,
    )
    model = Normal(result.parameters[0], result.parameters[1:])
    variances = model.root.diagonal() ** 2
    if variances.min() < _NEARLY_SINGULAR and not prior.ridge:
        # A variance that is shrinking to 0 moves so little that EM seems to have converged.
        # One more step shows whether it is still shrinking.
        following = m_step(e_step(result.parameters)[0])
        if (Normal(following[0], following[1:]).root.diagonal() ** 2 < 0.99 * variances).any():
            raise np.linalg.LinAlgError("The covariance is becoming singular.")
    return model, result


def augment(
    data: PseudoRows, model: Normal, ridge: float, rng: np.random.Generator
) -> tuple[Normal, Floats]:
    """One step of data augmentation (Tanner and Wong 1987; Schafer 1997).

    1. Draw every row's missing part from its conditional normal. The completed table has the
       mean ȳ and the centred cross-products S.
    2. Draw Σ from the inverse Wishart W⁻¹(n − 1, S), or W⁻¹(n + ridge, S + ridge·I) with a ridge.
    3. Draw μ from N(ȳ, Σ/n).

    Returns the model with the new μ and Σ, and ȳ.
    """
    total, width = data.total, data.width
    mean, scatter, _ = _moments(data.complete(model.mean, model.precision, rng), model, total)
    freedom = total + ridge if ridge else total - 1
    if freedom <= width - 1:
        raise np.linalg.LinAlgError("Too few rows for a proper posterior.")
    bartlett = np.triu(rng.standard_normal((width, width)), 1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(freedom - np.arange(width))))
    factor = np.linalg.cholesky(scatter + ridge * np.eye(width)) @ dtrtri(bartlett)[0]
    drawn = mean + factor @ rng.standard_normal(width) / np.sqrt(total)
    return Normal(drawn, factor @ factor.T), mean
