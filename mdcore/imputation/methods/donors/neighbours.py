"""The nearest rows by a distance over mixed types and partly observed rows."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Variable
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled


def nearest_rows(
    variables: Sequence[Variable],
    recipients: Ints,
    donors: Ints,
    count: int,
    rng: np.random.Generator,
    *,
    squared: bool = False,
) -> Ints:
    """Recipients × `count` donors, closest first. Ties fall at random.

    The distance is the mean over the columns that both rows observe: 0 or 1 for a category, and
    for a number the difference as a share of its range (Gower 1971) or, if `squared`, the
    squared difference in deviations.
    """
    donors = rng.permutation(donors)
    wanted = np.zeros((len(variables), len(recipients)))
    offered = np.zeros((len(variables), len(donors)))
    for j, variable in enumerate(variables):
        values = variable.values
        scale = 1.0 if squared or variable.is_category else np.nanmax(values) - np.nanmin(values)
        wanted[j], offered[j] = values[recipients] / (scale or 1), values[donors] / (scale or 1)
    is_category = np.array([variable.is_category for variable in variables], dtype=bool)
    offsets = rng.integers(len(donors), size=len(recipients))
    return donors[_nearest(wanted, offered, is_category, min(count, len(donors)), offsets, squared)]


@compiled
def _distances(
    row: Floats, offered: Floats, is_category: Bools, squared: bool, total: Floats, shared: Floats
) -> None:
    total[:], shared[:] = 0.0, 0.0
    for j in range(len(row)):
        if np.isnan(row[j]):
            continue
        cap = 1.0 if is_category[j] else np.inf
        for d in range(len(total)):
            gap = abs(offered[j, d] - row[j])
            seen = gap == gap
            gap = gap * gap if squared else gap
            total[d] += (gap if gap < cap else cap) if seen else 0.0
            shared[d] += 1.0 if seen else 0.0
    for d in range(len(total)):
        total[d] = total[d] / shared[d] if shared[d] else 1e300


@compiled
def _nearest(
    wanted: Floats, offered: Floats, is_category: Bools, count: int, offsets: Ints, squared: bool
) -> Ints:
    size = offered.shape[1]
    found = np.zeros((wanted.shape[1], count), dtype=np.int64)
    distance, shared, best = np.empty(size), np.empty(size), np.empty(count)
    for r in range(len(found)):
        _distances(wanted[:, r].copy(), offered, is_category, squared, distance, shared)
        best[:] = np.inf
        for step in range(offsets[r], offsets[r] + size):
            d = step if step < size else step - size
            if distance[d] < best[-1]:
                at = count - 1
                while at > 0 and best[at - 1] > distance[d]:
                    best[at], found[r, at] = best[at - 1], found[r, at - 1]
                    at -= 1
                best[at], found[r, at] = distance[d], d
    return found
