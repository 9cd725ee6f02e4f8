"""Fast forms of the methods mean, knn and svd, for many two-column tables at once.

The power study imputes too many tables to call the ordinary methods, whose fills these match.
"""

import numpy as np

from mdcore.numeric.arrays import Floats, compiled
from mdcore.options import ImputeOptions


def impute_pairs(tables: Floats, options: ImputeOptions) -> Floats | None:
    """Complete an array of tables × rows × 2, or return None if the method has no fast form."""
    gaps = np.isnan(tables)
    centre = np.nanmean(tables, axis=1, keepdims=True)
    if options.method == "mean" and options.statistic == "mean":
        return np.where(gaps, centre, tables)
    if options.method == "knn":
        return _neighbours(tables, options.neighbours)
    if options.method != "svd" or options.iterative:
        return None
    scale, complete = np.nanstd(tables, axis=1, keepdims=True), ~gaps.any(axis=2, keepdims=True)
    centre = np.where(complete, tables, 0).sum(axis=1, keepdims=True) / complete.sum(
        axis=1, keepdims=True
    )
    standard = np.nan_to_num((tables - centre) / scale)
    vector = np.linalg.eigh((standard * complete).mT @ standard)[1][:, None, :, -1]
    return np.where(gaps, centre + scale * standard[..., ::-1] * vector / vector[..., ::-1], tables)


@compiled
def _neighbours(tables: Floats, count: int) -> Floats:
    """Fill each gap with the mean of the `count` rows that are nearest in the other column.

    A tie goes to the earlier row, which is fair because simulated rows come in random order.
    """
    completed, rows = tables.copy(), tables.shape[1]
    distances = np.empty(rows)
    for t in range(len(tables)):
        for row in range(rows):
            for own in range(2):
                if not np.isnan(tables[t, row, own]):
                    continue
                for donor in range(rows):
                    distance = abs(tables[t, donor, 1 - own] - tables[t, row, 1 - own])
                    distance = 1e300 if np.isnan(distance) else distance
                    distances[donor] = np.inf if np.isnan(tables[t, donor, own]) else distance
                total, found = 0.0, 0
                while found < count and distances.min() < np.inf:
                    nearest = distances.argmin()
                    total, found = total + tables[t, nearest, own], found + 1
                    distances[nearest] = np.inf
                completed[t, row, own] = total / found
    return completed
