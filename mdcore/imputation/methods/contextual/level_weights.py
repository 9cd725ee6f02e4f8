"""A conditional logit, which weighs several sources of scores for a category's levels."""

import numpy as np

from mdcore.imputation.column_models.boosting.folds import log_shares
from mdcore.numeric.arrays import Floats, Ints


def weighed(sources: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """The weights of sources × rows × levels, and an offset for each level, by Newton's method.

    The prior gives the row's own model the weight 1, and the others 0.
    """
    count, rows, levels = sources.shape
    prior, counts = np.eye(count)[0], np.bincount(codes, minlength=levels) + 0.5
    weights, offsets = prior.copy(), np.zeros(levels)
    chosen = sources[:, np.arange(rows), codes]

    def log_chances(weights: Floats) -> Floats:
        return log_shares(np.tensordot(weights, sources, 1) + offsets)

    def value(weights: Floats) -> float:
        return float(
            log_chances(weights)[np.arange(rows), codes].sum() - np.sum((weights - prior) ** 2)
        )

    for _ in range(15):
        chances = np.exp(log_chances(weights))
        means = (sources * chances).sum(axis=2)
        spread = ((sources - means[:, :, None]) * np.sqrt(chances)).reshape(count, -1)
        slope = (chosen - means).sum(axis=1) - 2 * (weights - prior)
        step, now = np.linalg.solve(spread @ spread.T + 2 * np.eye(count), slope), value(weights)
        while value(weights + step) < now - 1e-6 and np.abs(step).max() > 1e-6:
            step /= 2
        weights += step
        shift = np.log(counts / (np.exp(log_chances(weights)).sum(axis=0) + 0.5))
        offsets += shift
        if slope @ step < 0.05 and np.abs(shift).max() < 0.003:
            break
    return weights, offsets
