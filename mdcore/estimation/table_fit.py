"""The categorical models of a table, in the table's own names and levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mdcore.data.columns import read_table
from mdcore.data.encoding import CategoryCodec
from mdcore.data.expressions import Expression
from mdcore.data.frames import read_frame
from mdcore.data.frequencies import split_counts
from mdcore.errors import InputError, require_columns
from mdcore.estimation.contingency import Contingency, tabulate
from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.loglinear_model import (
    FitTest,
    Margins,
    fit_test_against_saturated,
    two_way,
)
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.options import as_names


@dataclass(frozen=True)
class TableFit:
    """The share of each combination of categories, from `fit_loglinear` or `fit_lattice`.

    Attributes:
        cells: A frame with a row for each combination of the columns' observed levels.
        probabilities: The estimated share of each row of `cells`. They add up to 1.
        test: The G² test of the model against one that assumes nothing, with `statistic`, `df`,
            `p_value` and the `model` in words. A small p-value says that the data contradict
            the model. It is None if the model itself assumes nothing.
        draws: Plausible sets of shares, as an array of draws × cells. It has no rows unless
            draws were asked for.
        converged: Whether the shares stopped moving within `max_iterations` steps. Always true
            for a lattice model.
        trace: The log-likelihood of the observed values at each step. Empty for a lattice model.
        independences: What a lattice model assumes, in words. Empty for a log-linear model.

    Example:
        The data contradict a model in which renewing has nothing to do with the plan:

        >>> import mdcore
        >>> users = {
        ...     "plan": ["free", "free", "paid", "paid"],
        ...     "renewed": ["no", "yes", "no", "yes"],
        ...     "n": [30, 10, 10, 30],
        ... }
        >>> fit = mdcore.fit_loglinear(users, count="n", margins=[["plan"], ["renewed"]])
        >>> isinstance(fit, mdcore.TableFit)
        True
        >>> fit.probabilities.round(2).tolist()
        [0.25, 0.25, 0.25, 0.25]
        >>> fit.test.model, fit.test.p_value < 0.001
        ('plan + renewed', True)
    """

    cells: pl.DataFrame
    probabilities: Floats
    test: FitTest
    draws: Floats
    converged: bool = True
    trace: tuple[float, ...] = ()
    independences: tuple[str, ...] = ()


def all_cells(labels: Sequence[pl.Series]) -> pl.DataFrame:
    """The cross join of the columns' levels, with the last column changing fastest."""
    places = np.indices([len(levels) for levels in labels]).reshape(len(labels), -1)
    return pl.DataFrame([levels[place] for levels, place in zip(labels, places, strict=True)])


def possible_cells(cells: pl.DataFrame, conditions: Sequence[str]) -> Bools:
    """Which cells meet none of the SQL conditions for impossible combinations."""
    possible = np.ones(cells.height, dtype=bool)
    for condition in conditions:
        possible &= ~Expression(condition, "`structural_zeros`").holds(cells).to_numpy()
    return possible


def margins_by_axis(asked: Sequence[Sequence[str]], names: Sequence[str]) -> Margins:
    """The margins with axis numbers in place of column names; by default all pairs.

    A column that no margin names gets one of its own, so it is independent of the rest.
    """
    if not asked:
        return two_way(len(names))
    require_columns([name for margin in asked for name in margin], names, "`margins`")
    margins = [sorted({names.index(name) for name in margin}) for margin in asked if margin]
    return margins + [[a] for a in range(len(names)) if all(a not in m for m in margins)]


def read_contingency(
    frame: Any, columns: Sequence[str] | None, count: str | None
) -> tuple[Contingency, pl.DataFrame]:
    """Count the frame's rows by their levels. Also returns the levels of each cell."""
    given = read_frame(frame)
    frame = given.frame
    counts: Ints | None = None
    if count is not None:
        frame, counts = split_counts(frame, count)
        frame, counts = frame.filter(counts > 0), counts[counts > 0]
    own = [name for name in given.own_columns if name != count]
    names = list((own or frame.columns) if columns is None else as_names(columns, frame.columns))
    table = read_table(frame, {name: {"role": "category"} for name in names}, (), given.index_roles)
    chosen = [table.columns[name] for name in names]
    if not chosen or any(column.observed.is_empty() for column in chosen):
        raise InputError("Every column needs an observed value. Name those that do in `columns`.")
    codecs = [CategoryCodec(column, column.usable) for column in chosen]
    codes = np.column_stack([np.nan_to_num(c.variable().values, nan=-1) for c in codecs])
    labels = [codec.labels.alias(name) for codec, name in zip(codecs, names, strict=True)]
    return tabulate(codes.astype(np.int64), list(map(len, labels)), counts), all_cells(labels)


def lattice_test(model: Lattice, independences: Sequence[str]) -> FitTest:
    table, words = model.table, "; ".join(independences) or "saturated"
    everywhere = np.ones(table.size, dtype=bool)
    return fit_test_against_saturated(
        table, model.estimate(), model.free_parameters, everywhere, words
    )
