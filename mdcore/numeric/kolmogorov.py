"""The distribution of the Kolmogorov–Smirnov distance.

SciPy has it only in `scipy.stats`, whose import would take a tenth of a small job's time.
"""

import numpy as np
from scipy.special import gammaln, smirnov

# Beyond this n·d², the chance of passing the distance on both sides at once is below 10⁻¹².
_ONE_SIDE_SUFFICES = 4.0


def kolmogorov_p_value(distance: float, count: int) -> float:
    """The chance that `count` values lie at least so far from their own distribution function."""
    if distance >= 0.5 or count * distance**2 >= _ONE_SIDE_SUFFICES:
        return float(min(2 * smirnov(count, distance), 1))
    if 2 * count * distance <= 1:
        return 1.0
    return float(np.clip(1 - _chance_below(distance, count), 0, 1))


def _chance_below(distance: float, count: int) -> float:
    """By Durbin's formula: n!/nⁿ times the middle element of the nth power of a matrix."""
    half = int(np.ceil(count * distance))
    size, slack = 2 * half - 1, half - count * distance
    steps = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, powers = (steps >= 0).astype(np.float64), slack ** np.arange(1, size + 1)
    matrix[:, 0] -= powers
    matrix[-1] -= powers[::-1]
    matrix[-1, 0] += max(2 * slack - 1, 0) ** size
    # Dividing by e keeps the power near 1, as n!/nⁿ is near e⁻ⁿ.
    matrix *= np.exp(-gammaln(np.maximum(steps, 0) + 1) - 1)
    matrix[matrix < 1e-60] = 0  # The processor is very slow with numbers near its smallest.
    middle = np.linalg.matrix_power(matrix, count)[half - 1, half - 1]
    return float(middle * np.exp(gammaln(count + 1) - count * np.log(count) + count))
