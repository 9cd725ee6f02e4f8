"""The reference sample, which fixes every column's role and encoding for all the batches.

It is the first batch, and from the others the rows that show something new: a level, an extreme,
a first gap. So it knows each column's whole range, though it holds few rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.dataset import Batch, Batches
from mdcore.data.roles import can_be_modelled
from mdcore.numeric.arrays import Ints, evenly_spaced

MOST_ROWS = 50_000
_FEWEST_OBSERVED = 50


def reference_table(batches: Batches, read: Callable[[pl.DataFrame], Table]) -> Table:
    """`read` works out the roles of a frame."""
    first = batches.read(0)
    kept = evenly_spaced(len(first.rows), MOST_ROWS)
    sample = replace(read(first.frame[kept]), row_numbers=first.rows[kept])
    del first
    found = list(batches.map(partial(_witnesses, sample)))
    total = sum(rows for _, rows in found)
    everyone = Batch(
        0, pl.concat(b.frame for b, _ in found), np.concatenate([b.rows for b, _ in found])
    )
    extra = _witnesses(sample, everyone)[0]
    table = read(pl.concat([sample.frame, extra.frame], rechunk=True))
    columns = {name: _if_row_numbers(column, total) for name, column in table.columns.items()}
    return replace(table, columns=columns, row_numbers=np.append(sample.numbers, extra.rows))


def _witnesses(sample: Table, batch: Batch) -> tuple[Batch, int]:
    table = sample.like(batch.frame)
    shown = [_news(table.columns[name], known) for name, known in sample.columns.items()]
    rows = np.unique(np.concatenate(shown))
    rows = rows[~np.isin(batch.rows[rows], sample.numbers)]
    return Batch(batch.index, batch.frame[rows], batch.rows[rows]), len(batch.rows)


def _news(column: Column, known: Column) -> Ints:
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
