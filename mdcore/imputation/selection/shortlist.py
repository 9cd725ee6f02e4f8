"""Rules for which methods suit a table, by its types, pattern and tests."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from mdcore.data.columns import Column
from mdcore.data.variables import Variable
from mdcore.numeric.arrays import evenly_spaced
from mdcore.numeric.pattern_index import index_patterns
from mdcore.options import Method, Model
from mdcore.profiling.complete_rows import bhep_of_complete_rows
from mdcore.profiling.little import little_test
from mdcore.profiling.patterns import is_monotone

MethodAndModel = tuple[Method, Model | None]
_SCREENED_ROWS = 2000
_MOST_CELLS = 2000
_MOST_TESTED_COLUMNS = 30
# Rows × predictors × columns to fill, for one sweep of the trial.
_TREE_WORK = 400_000


def shortlist(columns: Sequence[Column], variables: Sequence[Variable]) -> list[MethodAndModel]:
    """Simplest first, so that a tie goes to the earlier one."""
    gappy = [variable for variable in variables if len(variable.missing)]
    rows, width = len(variables[0].values), sum(variable.width for variable in variables)
    is_staircase = is_monotone(index_patterns([variable.mask for variable in gappy]).missing)
    chained: Method = "monotone" if is_staircase and len(gappy) > 1 else "mice"
    entrants: list[MethodAndModel] = [(chained, None)]
    sample = [column.take(evenly_spaced(rows, _SCREENED_ROWS)) for column in columns]
    numbers = [column for column in sample if column.role == "number" and column.is_quantity]
    if all(v.is_category for v in variables):
        if math.prod(v.levels for v in variables) <= min(_MOST_CELLS, rows):
            entrants.append(("lattice" if is_staircase else "loglinear", None))
    elif any(not variable.is_category for variable in gappy):
        is_well_observed = min(len(v.observed) for v in gappy) >= max(50, 5 * width)
        is_joint = is_well_observed and not any(variable.is_category for variable in gappy)
        normal: MethodAndModel = ("em", None) if is_joint else (chained, "linear")
        if is_well_observed and len(numbers) == len(columns) and _looks_normal(numbers):
            return [normal, *entrants]
        entrants.append(normal)
    if len(numbers) <= _MOST_TESTED_COLUMNS and (little_test(numbers).p_value or 1) >= 0.05:
        entrants.append(("hotdeck", None))  # Its classes are too coarse for gaps that depend.
    if rows >= 100 and min(rows, _SCREENED_ROWS) * width * len(gappy) <= _TREE_WORK:
        entrants.append((chained, "cart"))
    return entrants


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
