"""Tests of multivariate normality on the complete rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtr, chdtri

from mdcore.data.columns import Column
from mdcore.data.matrix import numeric_matrix
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.numeric.kolmogorov import kolmogorov_p_value
from mdcore.numeric.linalg import independent_columns
from mdcore.profiling import bhep

Beta = float | Literal["henze-zirkler"]
MOST_ROWS = 10_000
_MOST_ROWS_IF_SIMULATED = 300
# With more columns, all rows are so far apart that BHEP's terms vanish in rounding error.
MOST_COLUMNS = 40


@dataclass(frozen=True)
class BhepTest:
    """The result of a BHEP test. A small p-value is evidence that the columns are not normal.

    `rows` is how many were tested, and `sampled` whether they were a sample. The p-value comes
    from `simulations` normal tables, or from the lognormal approximation if that is 0.

    With the basis `complete_rows`, the test assumes that values are missing completely at random.
    A `calibrated` test imputes the rows m times by `method`, and each simulated table likewise.
    `naive_p_value` ignores the imputation. `calibrating_alpha` is the level at which that naive
    test would reject 5% of normal tables, or None where it is too small to estimate.
    """

    columns: tuple[str, ...]
    basis: Literal["complete_rows", "calibrated"] = "complete_rows"
    statistic: float | None = None
    p_value: float | None = None
    beta: float | None = None
    rows: int = 0
    sampled: bool = False
    simulations: int = 0
    method: str | None = None
    m: int | None = None
    naive_p_value: float | None = None
    calibrating_alpha: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class QqTest:
    """Kolmogorov–Smirnov on the complete rows' squared Mahalanobis distances, against χ².

    It ignores that the mean and covariance were estimated, so it rejects too rarely.
    `expected` and `observed` are up to 100 quantiles, for a plot.
    """

    statistic: float | None = None
    p_value: float | None = None
    rows: int = 0
    expected: tuple[float, ...] = ()
    observed: tuple[float, ...] = ()
    reason: str | None = None


@dataclass(frozen=True)
class _Rows:
    names: tuple[str, ...]
    values: Floats
    sampled: bool = False
    reason: str | None = None


def _complete_rows(columns: Sequence[Column], most: int, rng: np.random.Generator) -> _Rows:
    """Up to `most` complete rows, standardised, without columns that are constant or redundant."""
    names, nothing = tuple(column.name for column in columns), np.zeros((0, 0))
    if not 0 < len(names) <= MOST_COLUMNS:
        return _Rows(
            names,
            nothing,
            reason=f"it needs 1 to {MOST_COLUMNS} numeric columns; name the ones to test",
        )
    complete = np.flatnonzero(np.all([column.usable for column in columns], axis=0))
    if sampled := len(complete) > most:
        complete = np.sort(rng.choice(complete, most, replace=False))
    if len(complete) < len(names) + 3:
        return _Rows(
            names,
            nothing,
            reason=f"{len(complete)} complete rows are too few for {len(names)} columns",
        )
    values = numeric_matrix([column.take(complete) for column in columns]).values
    values[:, np.ptp(values, axis=0) == 0] = 0
    free = independent_columns(values.T @ values)
    if not free.any():
        return _Rows(names, nothing, reason="no column varies in the complete rows")
    return _Rows(tuple(np.array(names)[free].tolist()), values[:, free], sampled)


def bhep_of_complete_rows(
    columns: Sequence[Column], beta: Beta = 1.0, simulations: int = 1999, seed: int = 0
) -> BhepTest:
    """Run BHEP on the rows with no gap. With 0 `simulations` the p-value is approximated."""
    rng = np.random.default_rng(seed)
    is_wide = len(columns) > bhep.APPROXIMATED_COLUMNS
    found = _complete_rows(columns, _MOST_ROWS_IF_SIMULATED if is_wide else MOST_ROWS, rng)
    if found.reason:
        return BhepTest(found.names, reason=found.reason)
    null = bhep.CompleteDataNull(len(found.values), len(found.names), beta, simulations)
    statistic = float(bhep.bhep_statistic(found.values[None], null.beta)[0])
    return BhepTest(
        found.names,
        statistic=statistic,
        p_value=null.p_value(statistic),
        beta=null.beta,
        rows=len(found.values),
        sampled=found.sampled,
        simulations=null.simulations,
    )


def qq_test(columns: Sequence[Column], seed: int = 0) -> QqTest:
    found = _complete_rows(columns, MOST_ROWS, np.random.default_rng(seed))
    if found.reason:
        return QqTest(reason=found.reason)
    rows, width = found.values.shape
    distances = np.sort(np.square(bhep.whiten(found.values)).sum(axis=1)) * (rows - 1) / rows
    above = chdtr(width, distances) - np.arange(rows) / rows
    statistic, shown = float(max(above.max(), 1 / rows - above.min())), evenly_spaced(rows, 100)
    expected = chdtri(width, 1 - (shown + 0.5) / rows)
    return QqTest(
        statistic,
        kolmogorov_p_value(statistic, rows),
        rows,
        tuple(expected.tolist()),
        tuple(distances[shown].tolist()),
    )
