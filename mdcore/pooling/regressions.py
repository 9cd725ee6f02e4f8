"""One regression on every completed table, and the tests between two nested ones."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.special import chdtri, fdtrc

from mdcore.errors import InputError
from mdcore.numeric.arrays import Floats
from mdcore.numeric.linalg import independent_columns
from mdcore.pooling.estimators import Family, Fit, Influence, Solver, Sums, deviance
from mdcore.pooling.formula import Formula, ModelMatrix
from mdcore.pooling.joint import (
    JointTest,
    combine_chi_squares,
    combine_wald_tests,
    pool_likelihood_ratios,
)
from mdcore.pooling.versions import Estimated, Version, Versions

_MOST_KEPT_CELLS = 20_000_000
_T = TypeVar("_T")


class Matrices:
    """A formula's model matrices: one for each completed table and one for the complete cases.

    A table that is read in parts has such a set for each part.
    """

    def __init__(self, formula: Formula, versions: Versions) -> None:
        self.formula, self.versions = formula, versions
        unbuilt = iter(versions)
        if (found := next(unbuilt, None)) is None:
            raise InputError(
                f"No row has every column of {formula.text!r}. Leave the empty ones out."
            )
        self.first = _matrix(formula, found[1])  # Later matrices reuse its levels and scaling.
        completed = versions.completed
        cells = completed.rows * len(self.first.names) * (completed.imputed.m + 1)
        # Building a matrix costs more than a step of the fit, so small ones are kept.
        self._kept = None
        if cells < _MOST_KEPT_CELLS and not completed.remote:
            self._kept = [(found[0], self.first), *((k, _matrix(formula, v)) for k, v in unbuilt)]

    def map(self, work: Callable[[int, ModelMatrix], _T]) -> Iterable[tuple[int, _T]]:
        if self._kept:
            return [(k, work(k, matrix)) for k, matrix in self._kept]
        formula = self.formula
        return self.versions.map(lambda k, version: work(k, _matrix(formula, version)))


@dataclass(frozen=True)
class Regression:
    """`fits` has one for each completed table, then one for the complete cases.

    `rows` is the fewest that any completed table gave.
    """

    matrices: Matrices
    family: Family
    names: tuple[str, ...]
    fits: list[Fit]
    rows: int
    solvers: list[Solver]

    @property
    def estimated(self) -> Estimated:
        formula, solvers = self.matrices.formula, self.solvers

        def influence(k: int, version: Version) -> Influence:
            matrix = _matrix(formula, version)
            return solvers[k].influence(matrix.response, matrix.design)

        return Estimated(self.names, self.fits, self.matrices.versions, influence)


def _matrix(formula: Formula, version: Version) -> ModelMatrix:
    matrix = formula.matrix(version)
    if not (np.isfinite(matrix.design).all() and np.isfinite(matrix.response).all()):
        raise InputError(
            f"A term of {formula.text!r} is infinite or undefined in some rows, as the log of "
            "0 is. Change the term, or give its column a `min`."
        )
    return matrix


def _family_for(matrix: ModelMatrix, asked: Family | None, formula: Formula) -> Family:
    is_binary = bool(np.isin(matrix.response, (0, 1)).all())
    if (asked == "logistic" and not is_binary) or (
        asked == "poisson" and (matrix.response < 0).any()
    ):
        need = "two levels, as `y > 0` has" if asked == "logistic" else "counts of 0 or more"
        raise InputError(f"A {asked} response needs {need}. Change {formula.text!r}, or the model.")
    return asked or ("logistic" if is_binary else "linear")


def regress(formula: Formula, versions: Versions, family: Family | None) -> Regression:
    """Fit the formula to each completed table, and to the complete cases.

    With no family given, a response of 0 and 1 is logistic and any other is linear.
    """
    matrices = Matrices(formula, versions)
    first, chosen = matrices.first, _family_for(matrices.first, family, formula)
    fresh = Solver(chosen, first.response, first.design)
    solvers = [copy(fresh) for _ in range(versions.completed.imputed.m + 1)]

    def sums(k: int, matrix: ModelMatrix) -> Sums | None:
        _family_for(matrix, chosen, formula)
        return None if solvers[k].is_done else solvers[k].sums(matrix.response, matrix.design)

    while unfinished := [k for k, solver in enumerate(solvers) if not solver.is_done]:
        totals: dict[int, Sums] = {}
        for k, own in matrices.map(sums):
            if own:
                totals[k] = totals[k] + own if k in totals else own
        for k in unfinished:
            solvers[k].finish_pass(totals.get(k))
    fits, rows = [solver.fit for solver in solvers], min(solver.rows for solver in solvers[:-1])
    return Regression(matrices, chosen, first.names, fits, rows, solvers)


def compare(
    full: Regression, smaller: Formula, clustered: Sequence[Fit] | None = None
) -> tuple[JointTest, ...]:
    """Test whether the terms that `smaller` lacks matter, in three ways: D1, D2 and D3.

    Given the fits with clustered errors, D1 and D2 use those, and D3 is left out.
    """
    fits, formula = full.fits[:-1], full.matrices.formula
    is_nested = smaller.response == formula.response and {*smaller.columns} <= {*formula.columns}
    null = regress(smaller, full.matrices.versions, full.family) if is_nested else full
    tested = [j for j, name in enumerate(full.names) if name not in null.names]
    if not tested or not set(null.names) <= set(full.names):
        raise InputError(
            f"{smaller.text!r} is not nested in {formula.text!r}. Give `against` the same "
            "response and only some of the terms."
        )
    if len(fits) < 2 or not all(
        np.isfinite(fit.covariance).all() & np.isfinite(fit.estimates).all() for fit in fits
    ):
        raise InputError(
            "A joint test needs m of 2 or more, and every term to be estimable. Raise m, or leave "
            f"redundant terms out of {formula.text!r}."
        )
    estimates = np.array([fit.estimates[tested] for fit in fits])
    if clustered:
        return _clustered_tests(estimates, clustered[:-1], tested)
    covariances = np.array([fit.covariance[np.ix_(tested, tested)] for fit in fits])
    walds = [q @ np.linalg.solve(u, q) for q, u in zip(estimates, covariances, strict=True)]
    at_own, at_pooled = np.subtract(_deviances(null), _deviances(full))
    return (
        combine_wald_tests(estimates, covariances, complete_df=min(fit.df for fit in fits)),
        combine_chi_squares(walds, len(tested)),
        pool_likelihood_ratios(float(at_own), float(at_pooled), len(tested), len(fits)),
    )


def _clustered_tests(
    estimates: Floats, fits: Sequence[Fit], tested: list[int]
) -> tuple[JointTest, ...]:
    """A covariance from few clusters is noisy, so a Wald statistic is read as Hotelling's T²."""
    covariances = np.array([fit.covariance[np.ix_(tested, tested)] for fit in fits])
    count, df = len(tested), float(np.mean([fit.dfs[tested] for fit in fits]))
    left = df - count + 1
    is_regular = np.isfinite(covariances).all() and all(
        independent_columns(covariance).all() for covariance in covariances
    )
    if not (left > 0 and is_regular):
        raise InputError(
            f"The clusters are too few to test these {count} terms together. Give `against` more "
            "of the terms, or leave `cluster` out."
        )
    covariances *= df / left
    walds = np.array(
        [q @ np.linalg.solve(u, q) for q, u in zip(estimates, covariances, strict=True)]
    )
    # D2 takes χ² statistics, so each table gives the one that has its own p-value.
    chi_squares = chdtri(count, np.maximum(fdtrc(count, left, walds / count), 1e-300))
    return (
        combine_wald_tests(estimates, covariances, complete_df=left),
        combine_chi_squares(chi_squares, count),
    )


def _deviances(regression: Regression) -> tuple[float, float]:
    """The mean deviance at each table's own parameters, and at their average."""
    fits, family = regression.fits[:-1], regression.family
    average = replace(
        fits[0],
        estimates=np.mean([fit.estimates for fit in fits], axis=0),
        dispersion=float(np.mean([fit.dispersion for fit in fits])),
    )

    def both(k: int, matrix: ModelMatrix) -> list[float]:
        if k == len(fits):  # The complete cases.
            return [0.0, 0.0]
        return [
            deviance(family, matrix.response, matrix.design @ fit.estimates, fit.dispersion)
            for fit in (fits[k], average)
        ]

    at_own, at_average = np.sum([pair for _, pair in regression.matrices.map(both)], axis=0)
    return at_own / len(fits), at_average / len(fits)
