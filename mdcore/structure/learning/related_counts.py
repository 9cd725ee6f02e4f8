"""Whether one count may be a part of another, as buyers are of visitors."""

from collections.abc import Sequence

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.features import Feature
from mdcore.structure.learning.group_codes import less_group_means

_FEWEST_ROWS = 50
_LEAST_OVERLAP = 0.01  # The share of rows that chance would put out of order.
_LEAST_CORRELATION = 0.5
_LEAST_WITHIN = 0.25
_NEAR_ZERO = 0.15  # As a share of the largest value.


def is_count(feature: Feature) -> bool:
    """Whole numbers, in steps of 1, that reach down toward 0."""
    if not feature.is_whole or name_hints.has_a_unit(feature.name):
        return False
    values = feature.values
    return bool(0 <= values[0] <= _NEAR_ZERO * values[-1] and (np.diff(values) == 1).any())


def is_part_of(low: Feature, high: Feature, rows: Bools, groups: Sequence[Ints]) -> bool:
    """They rise together, and not only because some of the `groups` are larger in every way."""
    if not (is_count(low) and is_count(high)) or np.count_nonzero(rows) < _FEWEST_ROWS:
        return False
    parts, wholes = low.numbers[rows], high.numbers[rows]
    # A small part never comes near its whole, so the evidence is too thin to excuse an exception.
    if (parts > wholes).any():
        return False
    # Counts on quite different scales overlap only where both are 0.
    parts, wholes = parts[wholes > 0], np.sort(wholes[wholes > 0])
    if np.searchsorted(wholes, parts).sum() <= _LEAST_OVERLAP * len(parts) ** 2:
        return False
    ranks = np.array([feature.scores()[0][rows] for feature in (low, high)])
    if not _correlation(ranks - ranks.mean(axis=1, keepdims=True)) >= _LEAST_CORRELATION:
        return False
    return all(_correlation(less_group_means(ranks, own[rows])) >= _LEAST_WITHIN for own in groups)


def _correlation(deviations: Floats) -> float:
    first, second = np.nan_to_num(deviations)
    return float(first @ second / max(np.sqrt((first @ first) * (second @ second)), 1e-9))
