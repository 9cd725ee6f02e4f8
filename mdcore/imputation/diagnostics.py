"""Convergence measures for chains."""

import numpy as np

from mdcore.numeric.arrays import Floats


def r_hat(chains: Floats) -> float | None:
    """Gelman and Rubin's potential scale reduction, for chains × steps."""
    count, steps = chains.shape
    if count < 2 or steps < 2:
        return None
    within = chains.var(axis=1, ddof=1).mean()
    if within <= 1e-24:
        return None
    return float(np.sqrt((steps - 1) / steps + chains.mean(axis=1).var(ddof=1) / within))


def autocorrelation(chains: Floats, lags: int) -> Floats:
    """At lags 0 to `lags`, pooled over chains × steps."""
    centred = chains - chains.mean(axis=1, keepdims=True)
    steps = chains.shape[1]
    sums = [np.sum(centred[:, lag:] * centred[:, : steps - lag]) for lag in range(lags + 1)]
    result: Floats = np.array(sums) / (sums[0] or 1.0)
    return result


def as_tuples(chains: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, chains.tolist()))
