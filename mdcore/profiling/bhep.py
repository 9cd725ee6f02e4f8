"""The BHEP statistic T (Baringhaus and Henze 1988), and its distribution for normal tables.

T measures how far a table is from jointly normal. A large T is evidence against normality.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from mdcore.numeric.arrays import Floats, compiled
from mdcore.numeric.threads import in_threads

_SMALL_BLOCK, _LARGE_BLOCK = 64, 256
_BATCH_CELLS = 200_000
_SIMULATED_UP_TO = 200
_SERIES_OF_EXP = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# With more columns than this the lognormal approximation is poor, so the null is always simulated.
APPROXIMATED_COLUMNS = 8


def whiten(tables: Floats) -> Floats:
    """Transform each table to a mean of 0 and an identity covariance (with the divisor n).

    The last two axes are the rows and the columns.
    """
    rows = tables.shape[-2]
    centred = tables - np.full((1, rows), 1 / rows) @ tables
    root = np.linalg.cholesky(centred.mT @ centred / rows)
    whitened: Floats = centred @ np.linalg.inv(root).mT
    return whitened


@compiled
def _exponential_sums(exponents: Floats) -> Floats:
    """Each row's sum of exp(x), for x up to 0, to about 13 digits.

    It takes exp(x / 256) from its series and squares that eight times. Unlike a call to `exp`, this
    runs on several numbers at once.
    """
    sums = np.zeros(len(exponents))
    for i in range(len(exponents)):
        total = 0.0
        for j in range(exponents.shape[1]):
            small, power = max(exponents[i, j], -100.0) / 256, 0.0
            for coefficient in _SERIES_OF_EXP:
                power = power * small + coefficient
            for _ in range(8):
                power *= power
            total += power
        sums[i] = total
    return sums


def bhep_statistic(tables: Floats, beta: float = 1.0) -> Floats:
    """T for each table in an array of tables × rows × columns.

    T sums over all pairs of rows. They are taken in blocks, so memory grows only linearly.
    """
    count, rows, width = tables.shape
    # A block on the diagonal holds each of its pairs twice, so few rows take small blocks.
    block = _SMALL_BLOCK if rows <= 2 * _LARGE_BLOCK else _LARGE_BLOCK
    batch = max(_BATCH_CELLS // (min(rows, block) * rows), 1)
    if count > batch:
        parts = [tables[start : start + batch] for start in range(0, count, batch)]
        return np.concatenate(in_threads(lambda t: bhep_statistic(t, beta), parts, _BATCH_CELLS))
    scaled = beta * whiten(tables)
    halves = np.einsum("tij,tij->ti", scaled, scaled)[..., None] / 2
    ones = np.ones_like(halves)
    # With these extra columns, `left @ right` is −β²‖Yⱼ − Yₖ‖²/2 for every pair of rows j and k.
    left = np.concatenate([scaled, -halves, ones], axis=2)
    right = np.ascontiguousarray(np.concatenate([scaled, ones, -halves], axis=2).mT)

    def sum_from_block(start: int) -> Floats:
        total = np.zeros(count)
        for other in range(start, rows, block):
            exponents = left[:, start : start + block] @ right[:, :, other : other + block]
            total += _exponential_sums(exponents.reshape(count, -1)) * (1 if other == start else 2)
        return total

    starts = range(0, rows, block)
    pairs = np.sum(in_threads(sum_from_block, starts, rows * block if rows > 2000 else 0), axis=0)
    centre = np.exp(-halves[..., 0] / (1 + beta**2)).sum(axis=1)
    statistic: Floats = (
        pairs / rows
        - 2 * (1 + beta**2) ** (-width / 2) * centre
        + rows * (1 + 2 * beta**2) ** (-width / 2)
    )
    return statistic


def henze_zirkler_beta(rows: int, width: int) -> float:
    return float(((2 * width + 1) * rows / 4) ** (1 / (width + 4)) / np.sqrt(2))


def lognormal_p_value(statistic: Floats, width: int, beta: float) -> Floats:
    """An approximate p-value for many rows (Henze and Zirkler 1990).

    It uses the lognormal that has the mean and variance of T's large-sample distribution.
    """
    d, b2 = width, beta**2
    a, w = 1 + 2 * b2, (1 + b2) * (1 + 3 * b2)
    mean = 1 - a ** (-d / 2) * (1 + d * b2 / a + d * (d + 2) * b2**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b2) ** (-d / 2)
        + 2 * a**-d * (1 + 2 * d * b2**2 / a**2 + 3 * d * (d + 2) * b2**4 / (4 * a**4))
        - 4 * w ** (-d / 2) * (1 + 3 * d * b2**2 / (2 * w) + d * (d + 2) * b2**4 / (2 * w**2))
    )
    spread = np.log1p(variance / mean**2)
    tail: Floats = ndtr(-(np.log(statistic / mean) + spread / 2) / np.sqrt(spread))
    return tail


def simulate_null(
    rows: int, width: int, beta: float, count: int, rng: np.random.Generator
) -> Floats:
    """T for `count` simulated normal tables.

    Shifting, scaling or mixing the columns does not change T, so standard normal tables will do
    for every mean and covariance.
    """
    batch = max(2_000_000 // (rows * width), 1)
    sizes = [min(batch, count - done) for done in range(0, count, batch)]
    return np.concatenate(
        [bhep_statistic(rng.standard_normal((size, rows, width)), beta) for size in sizes]
    )


def simulated_p_value(statistic: float, null: Floats) -> float:
    return float((1 + np.count_nonzero(null >= statistic)) / (1 + len(null)))


@lru_cache(maxsize=64)
def _seeded_null(rows: int, width: int, beta: float, count: int) -> Floats:
    """The null distribution depends on no data, so it is simulated with a fixed seed and cached."""
    return simulate_null(rows, width, beta, count, np.random.default_rng([rows, width]))


class CompleteDataNull:
    """T's distribution for complete normal tables, which is naive in that it ignores imputation.

    It is approximated for many rows of a few columns, and otherwise simulated.
    """

    def __init__(self, rows: int, width: int, beta: float | str, simulations: int) -> None:
        self.beta = henze_zirkler_beta(rows, width) if beta == "henze-zirkler" else float(beta)
        is_large = rows > _SIMULATED_UP_TO and 1 < width <= APPROXIMATED_COLUMNS
        # For one column the approximation rejects 5.9% of normal tables, not 5%, so it is not
        # used. T's distribution hardly changes beyond 200 rows, so no more are simulated.
        if width == 1:
            rows = min(rows, _SIMULATED_UP_TO)
        self.simulations, self._width = 0 if is_large else simulations, width
        if self.simulations:
            self._null = _seeded_null(rows, width, self.beta, simulations)

    def p_value(self, statistic: float) -> float:
        if self.simulations:
            return simulated_p_value(statistic, self._null)
        return float(lognormal_p_value(np.array(max(statistic, 1e-300)), self._width, self.beta))
