"""Rows from elsewhere in a table that join a partition as donors. Their own fills are dropped."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.ordering import dense_ranks
from mdcore.data.partitions import Partition, joined
from mdcore.imputation.methods.donors.decks import CANDIDATES
from mdcore.numeric.arrays import Bools, united


def with_lent_rows(partition: Partition, lent: Sequence[Partition]) -> tuple[Partition, Bools]:
    """All the rows in the table's order, each once, and which of them are lent."""
    everyone = joined([partition, *lent])
    first = np.unique(everyone.rows, return_index=True)[1]
    return everyone.take(first), first >= len(partition.rows)


def donors_before(dataset: Dataset) -> list[Partition]:
    """For each partition but the first, the last donors before it. Empty if rows have no order.

    A sequential deck needs them for the first rows of a partition.
    """
    cuts = dataset.plan.cuts
    if cuts is None or cuts.together.order is None:
        return []
    last_donors = partial(_last_donors, dataset.sample, cuts.together.columns)
    return list(accumulate(dataset.map(last_donors), lambda a, b: last_donors(joined([a, b]))))


def _last_donors(sample: Table, order_by: Sequence[str], partition: Partition) -> Partition:
    """The last rows that observe each column, and the last that observe them all."""
    order = np.lexsort([partition.rows, dense_ranks(partition.frame, order_by, "`order_by`")])
    table = sample.like(partition.frame)
    usable = [table.columns[name].usable for name, c in sample.columns.items() if c.is_modelled]
    everything = np.all([np.ones(table.rows, dtype=bool), *usable], axis=0)
    last = [order[cells[order]][-CANDIDATES:] for cells in [*usable, everything]]
    return partition.take(united(last))
