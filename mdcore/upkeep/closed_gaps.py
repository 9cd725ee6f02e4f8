"""The old gaps of a series that have a new neighbour."""

from collections.abc import Mapping

import numpy as np

from mdcore.data.columns import Table
from mdcore.imputation.context import read_context
from mdcore.numeric.arrays import Bools
from mdcore.upkeep.job_model import JobModel


def beside_new_values(model: JobModel, table: Table, is_news: Mapping[str, Bools]) -> Bools:
    """The rows with a gap whose nearest value, earlier or later in its series, is new.

    `table` has the model's columns, and `is_news` marks the new cells of those that follow time.
    """
    context = read_context(table, model.structure, model.sample)
    found = np.zeros(table.rows, dtype=bool)
    if context.times is None:
        return found
    series = context.series_codes(table.rows)
    placed = np.flatnonzero((series >= 0) & ~np.isnan(context.times))
    forwards = placed[np.lexsort([context.times[placed], series[placed]])]
    for name, news in is_news.items():
        column = table.columns[name]
        for order in (forwards, forwards[::-1]):
            last_seen = np.maximum.accumulate(
                np.where(column.usable[order], np.arange(len(order)), -1)
            )
            neighbours = order[last_seen]
            is_beside = (last_seen >= 0) & (series[neighbours] == series[order]) & news[neighbours]
            found[order] |= is_beside & column.missing[order] & column.is_drawn
    return found
