"""Normal draws inside bounds."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mdcore.numeric.arrays import Floats
from mdcore.numeric.noise import Noise


def truncated_normal(
    noise: Noise, mean: Floats, deviation: float, low: float, high: float
) -> Floats:
    """Inverse-CDF draws, on the log scale so that a mean far outside the bounds still works."""
    deviation = max(deviation, 1e-12)
    with np.errstate(over="ignore"):  # A bound may be the largest float.
        lower, upper = (low - mean) / deviation, (high - mean) / deviation
    mirrored = lower > 0  # The lower tail is the one that keeps its precision.
    lower, upper = np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper)
    share = noise.uniform(1e-16, 1 - 1e-16)
    quantile = np.logaddexp(np.log1p(-share) + log_ndtr(lower), np.log(share) + log_ndtr(upper))
    standard = ndtri_exp(np.minimum(quantile, -1e-17))
    # The clip only removes rounding error.
    draws: Floats = np.clip(mean + deviation * np.where(mirrored, -standard, standard), low, high)
    return draws
