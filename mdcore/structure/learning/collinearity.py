"""Finding sets of columns that are nearly collinear, despite gaps and a few exceptions."""

from collections.abc import Iterator

import numpy as np

from mdcore.numeric.arrays import Floats, Ints

NEARLY_NONE = 6e-3  # The share of a column's variance that rounding may leave unexplained.
MOST_IN_A_BLOCK = 32
_MOST_ROWS = 1500
_RIDGE = 1e-11


def blocks(values: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Sets of columns that enough rows observe together, each with some of those rows.

    `values` is columns × rows. If few rows are complete, each column also gets a set of those
    that are related to it or stand near it.
    """
    known = ~np.isnan(values)
    width = len(known)
    fullest = int(known.sum(axis=1).max())
    complete = np.flatnonzero(known.all(axis=0))
    if width <= 2 * MOST_IN_A_BLOCK and len(complete) >= width + 10:
        yield np.arange(width), values[:, complete[:_MOST_ROWS]]
        if len(complete) >= min(fullest / 2, 300):
            return
    largest = MOST_IN_A_BLOCK if width <= 2 * MOST_IN_A_BLOCK else MOST_IN_A_BLOCK // 2
    closeness, seen = _closeness(values[:, :4000]), list[set[int]]()
    for first in range(width):
        members, shared = [first], known[first]
        fewest = min(shared.sum() / 4, 80)
        for other in np.argsort(-closeness[first], kind="stable")[: 2 * MOST_IN_A_BLOCK]:
            both = shared & known[other]
            if other != first and np.count_nonzero(both) >= max(fewest, 2 * len(members) + 12):
                members, shared = [*members, int(other)], both
            if len(members) == largest:
                break
        if len(members) > 1 and not any(set(members) <= earlier for earlier in seen):
            seen.append(set(members))
            columns = np.sort(members)
            yield columns, values[np.ix_(columns, np.flatnonzero(shared)[: _MOST_ROWS // 2])]


def _closeness(values: Floats) -> Floats:
    known = ~np.isnan(values)
    means = np.nansum(values, axis=1, keepdims=True) / np.maximum(known.sum(axis=1), 1)[:, None]
    standard = standardised(np.where(known, values, means))
    correlations = standard @ standard.T / values.shape[1]
    precision = np.linalg.inv(correlations + 0.05 * np.eye(len(values)))
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    places = np.arange(len(values))
    nearness = 0.2 / np.sqrt(np.abs(places[:, None] - places) + 1)
    closeness: Floats = np.abs(partial) + 0.2 * np.abs(correlations) + nearness
    return closeness


def standardised(values: Floats) -> Floats:
    """A constant column becomes zeros."""
    centred = values - values.mean(axis=1, keepdims=True)
    spread = np.sqrt((centred**2).mean(axis=1, keepdims=True))
    varies = spread > 1e-13 * np.abs(values[:, :1])
    return np.where(varies, centred / np.where(varies, spread, 1), 0.0)


def without_outliers(block: Floats) -> Floats:
    """A row that breaks an exact relation lies far out in a direction where no others do."""
    for _ in range(3 if block.shape[1] >= 50 else 0):
        standard = standardised(block)
        products = standard @ standard.T / block.shape[1] + 1e-8 * np.eye(len(block))
        distances = ((np.linalg.inv(products) @ standard) * standard).sum(axis=0)
        block = block[:, np.sort(np.argsort(distances)[: int(0.98 * len(distances))])]
    return block


def collinear_sets(block: Floats) -> Iterator[list[int]]:
    """For each column that earlier ones explain, the few that it takes, and then itself."""
    standard = standardised(block)
    products = standard @ standard.T / block.shape[1] + _RIDGE * np.eye(len(block))
    varied = np.flatnonzero(products.diagonal() > 0.5)
    if len(varied) < 2 or np.linalg.eigvalsh(products[np.ix_(varied, varied)])[0] > NEARLY_NONE:
        return
    basis: list[int] = []
    for column in varied.tolist():
        inverse = np.linalg.inv(products[np.ix_(basis, basis)])
        weights = inverse @ products[basis, column]
        left = products[column, column] - weights @ products[basis, column]
        if left < NEARLY_NONE:
            slack = max(left, 1e-9) * (0.1 + 12 / max(block.shape[1] - len(basis), 1))
            yield [*(basis[j] for j in _needed(inverse, weights, slack)), column]
        if left > 1e-8:
            basis.append(column)


def _needed(inverse: Floats, weights: Floats, slack: float) -> list[int]:
    """Backward elimination, while a column's loss adds less than `slack` to the variance."""
    kept = list(range(len(weights)))
    while len(kept) > 1:
        costs = weights[kept] ** 2 / np.maximum(inverse.diagonal()[kept], 1e-300)
        if costs.min() > slack:
            break
        j = kept.pop(int(costs.argmin()))
        weights = weights - inverse[j] * weights[j] / inverse[j, j]
        inverse = inverse - np.outer(inverse[j], inverse[j]) / inverse[j, j]
    return kept
