"""Running one analysis on every completed table, and pooling the results."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.errors import InputError
from mdcore.events import Event, EventLog
from mdcore.imputation.result import Imputed, completed_column
from mdcore.numeric.arrays import Bools
from mdcore.pooling import estimators
from mdcore.pooling.estimators import Fit
from mdcore.pooling.formula import Formula
from mdcore.pooling.rubin import Term, check_confidence, pool_term
from mdcore.table.columns import Column, read_table
from mdcore.table.encoding import CategoryCodec
from mdcore.table.roles import is_text


@dataclass(frozen=True)
class Pooled:
    """Estimates pooled over m completed tables. Index it by a term's name."""

    model: str
    formula: str | None
    m: int
    confidence: float
    terms: tuple[Term, ...]
    events: tuple[Event, ...]

    def __getitem__(self, term: str) -> Term:
        return {pooled.term: pooled for pooled in self.terms}[term]


def pool(imputed: Imputed, formula: str | None = None, *, confidence: float = 0.95) -> Pooled:
    """Pool a linear regression such as `"y ~ x + z"`, or by default the columns' means."""
    check_confidence(confidence)
    events = EventLog()
    if imputed.m == 1:
        events.warn(
            "single_imputation",
            "With one imputation the standard errors are too small. Impute with m of 5 or more.",
        )
    columns = read_table(imputed.source, imputed.column_options).columns
    if formula is None:
        terms = [
            term
            for column in columns.values()
            if column.is_quantity
            for term in _pool_fits([column.name], _means(imputed, column), confidence)
        ]
        return Pooled("mean", None, imputed.m, confidence, tuple(terms), events.freeze())
    parsed = Formula(formula, list(columns))
    names, fits = _regressions(imputed, parsed, [columns[n] for n in parsed.columns], events)
    terms = _pool_fits(names, fits, confidence)
    return Pooled("linear", formula, imputed.m, confidence, tuple(terms), events.freeze())


def _pool_fits(names: Sequence[str], fits: Sequence[Fit], confidence: float) -> list[Term]:
    estimates = np.array([fit.estimates for fit in fits])
    variances = np.array([fit.covariance.diagonal() for fit in fits])
    df = min(fit.df for fit in fits)
    return [
        pool_term(name, estimates[:, j], variances[:, j], df, confidence)
        for j, name in enumerate(names)
    ]


def _present(imputed: Imputed, column: Column) -> Bools:
    present = column.usable.copy()
    if column.name in imputed.fills:
        present[imputed.fills[column.name].rows] = True
    return present


def _means(imputed: Imputed, column: Column) -> list[Fit]:
    observed = column.observed.cast(pl.Float64).to_numpy()
    if (fills := imputed.fills.get(column.name)) is None:
        return [estimators.mean(observed)] * imputed.m
    return [
        estimators.mean(np.concatenate([observed, values.cast(pl.Float64).to_numpy()]))
        for values in fills.values
    ]


def _regressions(
    imputed: Imputed, formula: Formula, columns: Sequence[Column], events: EventLog
) -> tuple[tuple[str, ...], list[Fit]]:
    rows = np.all([_present(imputed, column) for column in columns], axis=0)
    if not rows.any():
        raise InputError(f"No row has every column of {formula.text!r}. Leave the empty ones out.")
    if not rows.all():
        events.warn(
            "rows_left_out",
            f"{np.count_nonzero(~rows):,} rows are left out of {formula.text!r}, because a column "
            "in it has gaps that were not filled.",
        )
    fits = []
    for imputation in range(1, imputed.m + 1):
        matrix = formula.matrix(
            {
                c.name: _for_formula(c, completed_column(imputed, c.name, imputation), rows)
                for c in columns
            }
        )
        if not (np.isfinite(matrix.design).all() and np.isfinite(matrix.response).all()):
            raise InputError(
                f"A term of {formula.text!r} is infinite or undefined in some rows, as the log of "
                "0 is. Change the term, or give its column a `min`."
            )
        fits.append(estimators.linear(matrix.response, matrix.design))
    return matrix.names, fits


def _for_formula(column: Column, series: pl.Series, rows: Bools) -> pl.Series:
    """Numbers as floats; text and codes as an enum whose first level is the baseline."""
    series = series.alias("").filter(rows)
    dtype = series.dtype
    if is_text(dtype) or (
        column.role == "category" and dtype.is_numeric() and not column.is_quantity
    ):
        labels = CategoryCodec(column, column.usable).labels.cast(pl.String)
        text = series.cast(pl.String)
        return text.cast(pl.Enum(labels.filter(labels.is_in(text.unique().implode()))))
    if not (dtype.is_numeric() or dtype == pl.Boolean):
        raise InputError(
            f"{column.name} holds {dtype} values, which a formula cannot use. "
            "Derive a number from it in the source."
        )
    return series.cast(pl.Float64)
