"""One-way analysis of variance, for many columns with gaps at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mdcore.numeric.arrays import Floats, Ints
from mdcore.structure.learning.group_codes import group_sums

_TINY = 1e-12


@dataclass(frozen=True)
class GroupEffects:
    """Each array has an item for each column."""

    p_values: Floats
    # From the score test. Unlike F, it stays modest when a few flags agree perfectly by chance.
    cautious_p_values: Floats
    shares: Floats  # Of the variance, that lies between groups: the intraclass correlation.
    means: Floats  # Columns × groups.
    counts: Floats
    between: Floats  # Mean squares.
    within: Floats

    def jumps(self, j: int) -> bool:
        """Whether column j's means jump from each group to the next, as they do between ids.

        Between the values of a measurement they move smoothly.
        """
        seen = self.counts[j] > 0
        means, counts = self.means[j, seen], self.counts[j, seen]
        squares = np.diff(means) ** 2 / (1 / counts[1:] + 1 / counts[:-1])
        excess = squares.mean() - self.within[j]
        return bool(excess >= 0.4 * (self.between[j] - self.within[j]))


def group_effects(values: Floats, codes: Ints) -> GroupEffects:
    """`values` is columns × rows."""
    sums, counts = group_sums(values, codes)
    rows, groups = np.maximum(counts.sum(axis=1), 1), np.count_nonzero(counts, axis=1)
    means = sums / np.maximum(counts, 1)
    explained = (sums * means).sum(axis=1)
    squares = np.nansum(values[:, codes >= 0] ** 2, axis=1)
    across, inside = np.maximum(groups - 1, 1), np.maximum(rows - groups, 1)
    between = np.maximum(explained - sums.sum(axis=1) ** 2 / rows, 0) / across
    within = np.maximum((squares - explained) / inside, _TINY)
    size = np.maximum((rows - (counts**2).sum(axis=1) / rows) / across, 1)
    is_testable = (groups > 1) & (rows - groups >= 8) & (between > 1e3 * _TINY)
    # In a skewed column, two rare values that meet in a small group weigh more than F allows for.
    centred = np.nan_to_num(values[:, codes >= 0] - (sums.sum(axis=1) / rows)[:, None])
    second, third = ((centred * centred * by).sum(axis=1) / rows for by in (1, centred))
    caution = 1 + 2 * third**2 / np.maximum(second, _TINY) ** 3 / np.sqrt(inside)
    return GroupEffects(
        np.where(is_testable, fdtrc(across, inside, between / within) ** (1 / caution), 1.0),
        chdtrc(across, across * between * (across + inside) / (across * between + inside * within)),
        np.maximum(between - within, 0) / (between + (size - 1) * within + _TINY),
        means,
        counts,
        between,
        within,
    )
