"""Whether one normal model suits a whole table. It is by far the fastest, and then as good."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import chdtri

from mdcore.data.columns import Column
from mdcore.data.variables import Variable
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import evenly_spaced
from mdcore.profiling.complete_rows import bhep_of_complete_rows

_SCREENED_ROWS = 2000
_MOST_TESTED_ROWS, _FEWEST_TESTED_ROWS = 50_000, 100
_MOST_TESTED_COLUMNS = 40
_SURE_ROWS = 1000
_CHANCE = 0.02


def is_normal(
    columns: Sequence[Column], variables: Sequence[Variable], is_sure: bool = False
) -> bool:
    """With `is_sure`, only if there are enough complete rows to show a bend."""
    if not all(column.role == "number" and column.is_quantity for column in columns):
        return False
    if min(len(v.observed) for v in incomplete(variables)) < max(50, 5 * len(variables)):
        return False
    rows = evenly_spaced(len(variables[0].values), _SCREENED_ROWS)
    return _looks_normal([column.take(rows) for column in columns]) and _is_straight(
        variables, is_sure
    )


def _looks_normal(columns: Sequence[Column]) -> bool:
    """Continuous, with moments near enough a normal's, and no gross departure by BHEP.

    Under MAR the complete rows of a normal table are not quite normal, so the bar is low.
    """
    for column in columns:
        values = column.observed.cast(pl.Float64)
        error = np.sqrt(6 / len(values))
        is_lopsided = not abs(values.skew() or 0) < max(0.3, 3 * error)
        if (
            values.n_unique() < 20
            or is_lopsided
            or abs(values.kurtosis() or 0) > max(0.6, 6 * error)
        ):
            return False
    few = [column.take(evenly_spaced(len(column.series), 500)) for column in columns[:8]]
    test = bhep_of_complete_rows([column for column in few if column.is_modelled], simulations=0)
    return test.p_value is None or test.p_value > 1e-4


def _is_straight(variables: Sequence[Variable], is_sure: bool) -> bool:
    """Whether no square or product explains a column's errors, in the complete rows.

    A bend that is too slight for the tests above can still bias a mean of many rows.
    """
    tested = sorted(variables, key=lambda own: -len(own.missing))
    if len(tested) > _MOST_TESTED_COLUMNS:
        tested = tested[: _MOST_TESTED_COLUMNS // 2] + tested[-_MOST_TESTED_COLUMNS // 2 :]
    rows = np.flatnonzero(~np.any([variable.mask for variable in tested], axis=0))
    rows = rows[evenly_spaced(len(rows), _MOST_TESTED_ROWS)]
    if len(rows) < max(_SURE_ROWS if is_sure else _FEWEST_TESTED_ROWS, 3 * len(tested)):
        return not is_sure
    cells = np.column_stack([variable.values[rows] for variable in tested])
    cells -= cells.mean(axis=0)
    errors = cells @ np.linalg.pinv(cells.T @ cells, hermitian=True)
    squares, targets = cells**2, len(incomplete(tested))
    bar = chdtri(1, _CHANCE / (targets * len(tested) ** 2 / 2))
    for j in range(targets):
        scores = (cells.T * errors[:, j]) @ cells
        statistics = scores**2 / ((squares.T * errors[:, j] ** 2) @ squares + 1e-300)
        statistics[j] = statistics[:, j] = 0
        if statistics.max() > bar:
            return False
    return True
