"""One regression on every completed table, and the tests between two nested ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mdcore.errors import InputError
from mdcore.pooling import estimators
from mdcore.pooling.estimators import Family, Fit, Solver
from mdcore.pooling.formula import Formula, ModelMatrix
from mdcore.pooling.joint import JointTest, pool_likelihood_ratios, pool_statistics, pool_wald
from mdcore.pooling.versions import Versions

_MOST_KEPT_CELLS = 20_000_000


@dataclass(frozen=True)
class Regression:
    """`fits` has one for each completed table, then one for the complete cases."""

    formula: Formula
    versions: Versions
    family: Family
    names: tuple[str, ...]
    fits: list[Fit]
    rows: int


def _matrices(formula: Formula, versions: Versions) -> Iterator[tuple[int, ModelMatrix]]:
    for k, version in versions:
        if not len(next(iter(version.values()))):
            continue
        matrix = formula.matrix(version)
        if not (np.isfinite(matrix.design).all() and np.isfinite(matrix.response).all()):
            raise InputError(
                f"A term of {formula.text!r} is infinite or undefined in some rows, as the log of "
                "0 is. Change the term, or give its column a `min`."
            )
        yield k, matrix


def _family_for(matrix: ModelMatrix, asked: Family | None, formula: Formula) -> Family:
    is_binary = bool(np.isin(matrix.response, (0, 1)).all())
    if (asked == "logistic" and not is_binary) or (
        asked == "poisson" and (matrix.response < 0).any()
    ):
        need = "two levels, as `y > 0` has" if asked == "logistic" else "counts of 0 or more"
        raise InputError(f"A {asked} response needs {need}. Change {formula.text!r}, or the model.")
    return asked or ("logistic" if is_binary else "linear")


def regress(formula: Formula, versions: Versions, family: Family | None) -> Regression:
    """With no family, a response of 0 and 1 is logistic and any other linear."""
    solvers: list[Solver] = []
    kept: list[tuple[int, ModelMatrix]] | None = []
    for k, matrix in _matrices(formula, versions):
        family = _family_for(matrix, family, formula)
        count = versions.completed.imputed.m + 1
        solvers = solvers or [Solver(family, len(matrix.names)) for _ in range(count)]
        solvers[k].add(matrix.response, matrix.design)
        # Building a matrix costs more than a step of the fit, so small ones are kept.
        is_small = kept is not None and matrix.design.size * (len(kept) + 1) < _MOST_KEPT_CELLS
        kept = [*(kept or []), (k, matrix)] if is_small else None
    if family is None or not solvers:
        raise InputError(f"No row has every column of {formula.text!r}. Leave the empty ones out.")
    while not all([solver.finish_pass() for solver in solvers]):  # noqa: C419  Each must finish.
        again: Iterable[tuple[int, ModelMatrix]] = kept or _matrices(formula, versions)
        for k, matrix in again:
            solvers[k].add(matrix.response, matrix.design)
    return Regression(
        formula, versions, family, matrix.names, [s.fit for s in solvers], solvers[0].rows
    )


def compare(full: Regression, smaller: Formula) -> tuple[JointTest, ...]:
    """D1, D2 and D3 for the terms that `smaller` lacks."""
    fits = full.fits[:-1]
    is_nested = smaller.response == full.formula.response and {*smaller.columns} <= {
        *full.formula.columns
    }
    null = regress(smaller, full.versions, full.family) if is_nested else full
    tested = [j for j, name in enumerate(full.names) if name not in null.names]
    if not tested or not set(null.names) <= set(full.names):
        raise InputError(
            f"{smaller.text!r} is not nested in {full.formula.text!r}. Give `against` the same "
            "response and only some of the terms."
        )
    if len(fits) < 2 or not all(
        np.isfinite(fit.covariance).all() & np.isfinite(fit.estimates).all() for fit in fits
    ):
        raise InputError(
            "A joint test needs m of 2 or more, and every term to be estimable. Raise m, or leave "
            f"redundant terms out of {full.formula.text!r}."
        )
    estimates = np.array([fit.estimates[tested] for fit in fits])
    covariances = np.array([fit.covariance[np.ix_(tested, tested)] for fit in fits])
    walds = [q @ np.linalg.solve(u, q) for q, u in zip(estimates, covariances, strict=True)]
    at_own, at_pooled = np.subtract(_deviances(null), _deviances(full))
    return (
        pool_wald(estimates, covariances, complete_df=min(fit.df for fit in fits)),
        pool_statistics(walds, len(tested)),
        pool_likelihood_ratios(float(at_own), float(at_pooled), len(tested), len(fits)),
    )


def _deviances(regression: Regression) -> tuple[float, float]:
    """The mean deviance at each table's own parameters, and at their average."""
    fits, totals = regression.fits[:-1], np.zeros(2)
    average = (
        np.mean([f.estimates for f in fits], axis=0),
        float(np.mean([f.dispersion for f in fits])),
    )
    for k, matrix in _matrices(regression.formula, regression.versions):
        if k < len(fits):
            totals += [
                estimators.deviance(
                    regression.family, matrix.response, matrix.design @ beta, dispersion
                )
                for beta, dispersion in ((fits[k].estimates, fits[k].dispersion), average)
            ]
    return totals[0] / len(fits), totals[1] / len(fits)
