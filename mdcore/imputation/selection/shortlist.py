"""The methods to try on a table whose columns cannot each have a tailored model."""

import math
from collections.abc import Sequence

from mdcore.data.columns import Column
from mdcore.data.variables import Variable
from mdcore.imputation.selection.normal_tables import is_normal
from mdcore.numeric.arrays import evenly_spaced
from mdcore.numeric.pattern_index import index_patterns
from mdcore.options import Method, Model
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
        if is_normal(columns, variables):
            return [normal, *entrants]
        entrants.append(normal)
    if len(numbers) <= _MOST_TESTED_COLUMNS and (little_test(numbers).p_value or 1) >= 0.05:
        entrants.append(("hotdeck", None))  # Its classes are too coarse for gaps that depend.
    if rows >= 100 and min(rows, _SCREENED_ROWS) * width * len(gappy) <= _TREE_WORK:
        entrants.append((chained, "cart"))
    return entrants
