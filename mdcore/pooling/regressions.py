"""One regression on every completed table, and the tests between two nested ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdcore.errors import InputError
from mdcore.pooling import estimators
from mdcore.pooling.estimators import Family, Fit
from mdcore.pooling.formula import Formula, ModelMatrix
from mdcore.pooling.joint import JointTest, pool_likelihood_ratios, pool_statistics, pool_wald
from mdcore.pooling.versions import Versions


@dataclass(frozen=True)
class Regression:
    """`fits` has one for each completed table, then one for the complete cases."""

    formula: Formula
    versions: Versions
    family: Family
    names: tuple[str, ...]
    fits: list[Fit]


def _matrices(formula: Formula, versions: Versions) -> Iterator[ModelMatrix]:
    for version in versions:
        matrix = formula.matrix(version)
        if not (np.isfinite(matrix.design).all() and np.isfinite(matrix.response).all()):
            raise InputError(
                f"A term of {formula.text!r} is infinite or undefined in some rows, as the log of "
                "0 is. Change the term, or give its column a `min`."
            )
        yield matrix


def regress(formula: Formula, versions: Versions, family: Family | None) -> Regression:
    """With no family, a response of 0 and 1 is logistic and any other linear."""
    if not versions.rows.any():
        raise InputError(f"No row has every column of {formula.text!r}. Leave the empty ones out.")
    fits = []
    for matrix in _matrices(formula, versions):
        is_binary = bool(np.isin(matrix.response, (0, 1)).all())
        family = family or ("logistic" if is_binary else "linear")
        if (family == "logistic" and not is_binary) or (
            family == "poisson" and (matrix.response < 0).any()
        ):
            need = "two levels, as `y > 0` has" if family == "logistic" else "counts of 0 or more"
            raise InputError(
                f"A {family} response needs {need}. Change {formula.text!r}, or the model."
            )
        fits.append(estimators.regression(family, matrix.response, matrix.design))
    assert family is not None
    return Regression(formula, versions, family, matrix.names, fits)


def compare(full: Regression, smaller: Formula) -> tuple[JointTest, ...]:
    """D1, D2 and D3 for the terms that `smaller` lacks."""
    m, fits = full.versions.imputed.m, full.fits[:-1]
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
    if m < 2 or not all(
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
        pool_likelihood_ratios(float(at_own), float(at_pooled), len(tested), m),
    )


def _deviances(regression: Regression) -> tuple[float, float]:
    """The mean deviance at each table's own parameters, and at their average."""
    fits = regression.fits[:-1]
    average = (
        np.mean([f.estimates for f in fits], axis=0),
        float(np.mean([f.dispersion for f in fits])),
    )
    deviances = [
        [
            estimators.deviance(
                regression.family, matrix.response, matrix.design @ beta, dispersion
            )
            for beta, dispersion in ((fit.estimates, fit.dispersion), average)
        ]
        for fit, matrix in zip(
            fits, _matrices(regression.formula, regression.versions), strict=False
        )
    ]
    own, pooled = np.mean(deviances, axis=0)
    return own, pooled
