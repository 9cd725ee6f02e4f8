"""Tests of multivariate normality on the complete rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mdcore.errors import InputError
from mdcore.goodness_of_fit import bhep
from mdcore.numeric.arrays import Floats
from mdcore.numeric.linalg import independent_columns
from mdcore.numeric.threads import single_threaded_blas
from mdcore.table.columns import Column, read_table
from mdcore.table.matrix import numeric_matrix

MOST_ROWS = 10_000
_SIMULATED_UP_TO = 200
# With more columns the limit law is reached too slowly to be used at any size.
_APPROXIMATED_COLUMNS = 8
_MOST_ROWS_IF_WIDE = 500
# Past this the kernel between any two rows is below rounding error.
_MOST_COLUMNS = 40


@dataclass(frozen=True)
class BhepTest:
    """On `complete_rows` the test assumes that values are missing completely at random.

    `rows` were tested, a seeded sample if `sampled`. The p-value comes from `simulations` normal
    tables, or from the lognormal approximation if that is 0.
    """

    columns: tuple[str, ...]
    basis: Literal["complete_rows", "calibrated"] = "complete_rows"
    statistic: float | None = None
    p_value: float | None = None
    beta: float | None = None
    rows: int = 0
    sampled: bool = False
    simulations: int = 0
    reason: str | None = None


@dataclass(frozen=True)
class Normality:
    bhep: BhepTest


def normality(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    beta: float | Literal["henze-zirkler"] = 1.0,
    simulations: int = 1999,
    seed: int = 0,
) -> Normality:
    """Test whether the numeric columns are jointly normal, on the rows that observe them all."""
    if simulations < 19 or not (beta == "henze-zirkler" or 0 < float(beta) < np.inf):
        raise InputError("Pass 19 or more simulations, and a beta above 0 or 'henze-zirkler'.")
    chosen = read_table(frame).quantities(columns, "The normality test")
    return normality_of_complete_rows(chosen, beta, simulations, seed)


def normality_of_complete_rows(
    columns: Sequence[Column],
    beta: float | Literal["henze-zirkler"] = 1.0,
    simulations: int = 1999,
    seed: int = 0,
) -> Normality:
    names = tuple(column.name for column in columns)
    if not 0 < len(names) <= _MOST_COLUMNS:
        reason = f"it needs 1 to {_MOST_COLUMNS} numeric columns; name the ones to test"
        return Normality(BhepTest(names, reason=reason))
    rng = np.random.default_rng(seed)
    complete = np.flatnonzero(np.all([column.usable for column in columns], axis=0))
    most = MOST_ROWS if len(names) <= _APPROXIMATED_COLUMNS else _MOST_ROWS_IF_WIDE
    sampled = len(complete) > most
    if sampled:
        complete = np.sort(rng.choice(complete, most, replace=False))
    if len(complete) < len(names) + 3:
        reason = f"{len(complete)} complete rows are too few for {len(names)} columns"
        return Normality(BhepTest(names, rows=len(complete), reason=reason))
    values = numeric_matrix(columns).values[complete]
    centred = values - values.mean(axis=0)
    centred[:, np.ptp(values, axis=0) == 0] = 0
    free = independent_columns(centred.T @ centred)
    names = tuple(name for name, is_free in zip(names, free, strict=True) if is_free)
    if not names:
        return Normality(BhepTest(names, reason="no column varies in the complete rows"))
    with single_threaded_blas():
        return Normality(_bhep_test(values[:, free], names, beta, simulations, sampled, rng))


def _bhep_test(
    values: Floats,
    names: tuple[str, ...],
    beta: float | str,
    simulations: int,
    sampled: bool,
    rng: np.random.Generator,
) -> BhepTest:
    rows, width = values.shape
    beta = bhep.henze_zirkler_beta(rows, width) if beta == "henze-zirkler" else float(beta)
    statistic = bhep.bhep_statistic(values[None], beta)
    if rows > _SIMULATED_UP_TO and width <= _APPROXIMATED_COLUMNS:
        p_value, simulations = float(bhep.lognormal_p_value(statistic, width, beta)[0]), 0
    else:
        null = bhep.simulate_null(rows, width, beta, simulations, rng)
        p_value = bhep.simulated_p_value(statistic[0], null)
    return BhepTest(
        names, "complete_rows", float(statistic[0]), p_value, beta, rows, sampled, simulations
    )
