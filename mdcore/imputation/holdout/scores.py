"""Fair scores for m draws against a true value (Ferro 2014). Lower is better.

Squared error would reward leaving the noise out, and the plug-in CRPS too little of it.
"""

import numpy as np

from mdcore.numeric.arrays import Floats


def fair_score(draws: Floats, truth: Floats, is_category: bool) -> Floats:
    """For cells × draws: the CRPS, or half the Brier score, which is the same with 0/1 distances.

    With one draw it is the absolute error.
    """

    def distance(first: Floats, second: Floats) -> Floats:
        return (first != second).astype(np.float64) if is_category else np.abs(first - second)

    m = draws.shape[1]
    spread = sum(distance(draws[:, [k]], draws[:, :k]).sum(axis=1) for k in range(m))
    scores: Floats = distance(draws, truth[:, None]).mean(axis=1) - spread / max(m * (m - 1), 1)
    return scores


def marginal_score(observed: Floats, truth: Floats, is_category: bool) -> Floats:
    """The expected fair score of draws from the observed values."""
    ordered, count = np.sort(observed), len(observed)
    below = np.searchsorted(ordered, truth)
    if is_category:
        shares = np.unique(ordered, return_counts=True)[1] / count
        own = (np.searchsorted(ordered, truth, side="right") - below) / count
        return np.asarray(1 - own - (1 - shares @ shares) / 2)
    sums = np.append(0, np.cumsum(ordered))
    distances = (truth * (2 * below - count) + sums[-1] - 2 * sums[below]) / count
    return np.asarray(distances - ordered @ (2 * np.arange(count) + 1 - count) / count**2)


def range_coverage(draws: Floats, truth: Floats) -> Floats:
    """The chance, with ties at random, that the truth is inside the range of its draws.

    For right draws that is (m − 1) / (m + 1).
    """
    below, above = (draws < truth[:, None]).sum(axis=1), (draws > truth[:, None]).sum(axis=1)
    ties = draws.shape[1] - below - above
    inside: Floats = 1 - ((below == 0) * 1.0 + (above == 0)) / (ties + 1)
    return inside
