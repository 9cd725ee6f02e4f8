"""The sample that fixes every column's role and encoding for all the partitions.

It is some random rows, and the other rows that show something new: a level, an extreme, a first
gap. So it knows each column's whole range, though it holds few rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.partitions import Partition, Partitions, joined
from mdcore.data.roles import can_be_modelled
from mdcore.numeric.arrays import Ints, evenly_spaced, united

MOST_ROWS = 50_000
_FEWEST_OBSERVED = 50


def draw_sample(
    partitions: Partitions, read: Callable[[pl.DataFrame], Table], start: Partition | None = None
) -> Table:
    """`read` works out the roles of a frame's columns. `start` stands in for the random rows."""
    random = start or _random_rows(partitions)
    first = replace(read(random.frame), row_numbers=random.rows)
    # Many partitions may show the same new thing, so their finds are sifted once more.
    extra = _rows_to_add(first, joined(partitions.map(partial(_rows_to_add, first))))
    table = read(pl.concat([first.frame, extra.frame], rechunk=True))
    total = partitions.plan.rows
    columns = {name: _if_row_numbers(column, total) for name, column in table.columns.items()}
    return replace(table, columns=columns, row_numbers=np.append(first.numbers, extra.rows))


def _random_rows(partitions: Partitions) -> Partition:
    if partitions.plan.cuts is None:
        first = partitions.read(0)
        return first.take(evenly_spaced(len(first.rows), MOST_ROWS))
    # These partitions hold whole groups, so none of them is like the table.
    wanted = partitions.plan.random_rows(0)
    found = joined(partitions.map(partial(_among, wanted[evenly_spaced(len(wanted), MOST_ROWS)])))
    return found.take(np.argsort(found.rows))


def _among(wanted: Ints, partition: Partition) -> Partition:
    return partition.take(np.flatnonzero(np.isin(partition.rows, wanted)))


def _rows_to_add(sample: Table, partition: Partition) -> Partition:
    table = sample.like(partition.frame)
    by_column = [
        _rows_that_show_more(table.columns[name], known) for name, known in sample.columns.items()
    ]
    rows = united(by_column)
    return partition.take(rows[~np.isin(partition.rows[rows], sample.numbers)])


def _rows_that_show_more(column: Column, known: Column) -> Ints:
    """The rows in which the column shows something that the sample may lack."""
    seen, values = np.flatnonzero(column.usable), column.observed
    rows = [seen[: max(_FEWEST_OBSERVED - len(known.observed), 0) * (not known.usable.all())]]
    for cells, before in (
        (column.missing, known.missing),
        (~column.usable & ~column.missing, ~known.usable & ~known.missing),
    ):
        rows.append(np.flatnonzero(cells)[: int(not before.any())])
    if len(seen) and can_be_modelled(values.dtype):
        is_ordered = values.dtype.is_numeric() or values.dtype.is_temporal()
        if is_ordered:
            rows.append(seen[[values.arg_min() or 0, values.arg_max() or 0]])
        is_single = known.role == "keep" and known.observed.n_unique() < 2
        if is_single or known.role == "category" or (known.role == "predictor" and not is_ordered):
            is_new = ~values.is_in(known.observed.unique().implode()) & values.is_first_distinct()
            rows.append(seen[is_new.to_numpy()][: 3 if is_single and is_ordered else None])
    return np.concatenate(rows)


def _if_row_numbers(column: Column, total: int) -> Column:
    """A sample of 1, 2, 3... does not look like row numbers until its ends are known."""
    values = column.series
    if (
        column.options.role
        or column.role != "number"
        or not values.dtype.is_integer()
        or column.missing.any()
    ):
        return column
    first, last = int(str(values.min())), int(str(values.max()))
    if first in (0, 1) and last - first + 1 == total and values.n_unique() == len(values):
        return replace(column, role="identifier", reason="numbers the rows")
    return column
