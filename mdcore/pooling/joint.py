"""Testing several parameters at once, as R's mitml does."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc

from mdcore.errors import InputError


@dataclass(frozen=True)
class JointTest:
    """A test of several parameters at once, combined over m completed tables.

    `pool_wald` and `pool_statistics` return one, and `Pooled.tests` holds up to three.

    Attributes:
        method: How the tables were combined: `"D1"` from estimates and covariances, `"D2"` from
            χ² statistics, or `"D3"` from likelihood ratios.
        statistic: The F statistic. A larger one is stronger evidence of an effect.
        df1: Its first degrees of freedom: the number of parameters tested.
        df2: Its second degrees of freedom, which fall as the tables disagree. May be infinite.
        p_value: The chance of a statistic this large if all the parameters were 0.
        riv: The relative increase in variance that the gaps cause, averaged over the
            parameters. It is 0 if the tables agree.
        reason: `"df2 is infinite"` if it is, since JSON can only show that as null. Otherwise
            None.

    Example:
        >>> import mdcore
        >>> test = mdcore.pool_statistics([4.0, 4.0], df=2)
        >>> isinstance(test, mdcore.JointTest)
        True
        >>> test.method, test.statistic, test.df1, test.riv
        ('D2', 2.0, 2, 0.0)
    """

    method: str
    statistic: float
    df1: int
    df2: float
    p_value: float
    riv: float
    reason: str | None = None


def _f_test(method: str, statistic: float, df1: int, df2: float, riv: float) -> JointTest:
    statistic = max(statistic, 0.0)
    if math.isinf(df2):
        p_value = float(chdtrc(df1, statistic * df1))
        return JointTest(method, statistic, df1, df2, p_value, riv, "df2 is infinite")
    return JointTest(method, statistic, df1, df2, float(fdtrc(df1, df2, statistic)), riv)


def _large_sample_df(k: int, m: int, riv: float) -> float:
    """The F test's second degrees of freedom for many rows (Li, Raghunathan and Rubin 1991)."""
    t = k * (m - 1)
    if riv < 1e-12:
        return math.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def _small_sample_df(k: int, m: int, riv: float, complete_df: float) -> float:
    """The F test's second degrees of freedom for few rows (Reiter 2007).

    Where his formula is undefined, this is the smaller of the large-sample value and the
    adjusted degrees of freedom of the complete data.
    """
    t, adjusted = k * (m - 1), (complete_df + 1) / (complete_df + 3) * complete_df
    a = riv * t / (t - 2) if t > 4 else math.inf
    c1, c2 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if c2 <= 0:
        return min(_large_sample_df(k, m, riv), adjusted)
    terms = (
        c1 / ((1 + a) ** 2 * c2)
        + 8 * c1 / ((1 + a) * c2**2)
        + 4 / ((1 + a) * c2)
        + 4 / (c1 * c2)
        + 16 * c1 / c2**3
        + 8 / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def combine_wald_tests(
    estimates: ArrayLike, covariances: ArrayLike, *, complete_df: float = math.inf
) -> JointTest:
    """D1: test that k parameters are all 0, from m × k estimates and m × k × k covariances."""
    q, u = (np.asarray(given, dtype=np.float64) for given in (estimates, covariances))
    if q.ndim != 2 or u.shape != (*q.shape, q.shape[1]) or len(q) < 2 or q.size == 0:
        raise InputError("Pass m × k estimates and m × k × k covariances, with m of 2 or more.")
    (m, k), mean = q.shape, q.mean(axis=0)
    try:
        precision = np.linalg.inv(u.mean(axis=0))
    except np.linalg.LinAlgError:
        raise InputError("The covariances are singular. Leave out a redundant term.") from None
    riv = (1 + 1 / m) * float(np.sum((q - mean) @ precision * (q - mean))) / ((m - 1) * k)
    df = (
        _large_sample_df(k, m, riv)
        if math.isinf(complete_df)
        else _small_sample_df(k, m, riv, complete_df)
    )
    return _f_test("D1", float(mean @ precision @ mean) / (k * (1 + riv)), k, df, riv)


def combine_chi_squares(statistics: ArrayLike, df: int) -> JointTest:
    """D2 (Li and others 1991): combine m χ² statistics, each on `df` degrees of freedom."""
    d = np.asarray(statistics, dtype=np.float64)
    if d.ndim != 1 or len(d) < 2 or not (d >= 0).all() or df < 1:
        raise InputError("Pass 2 or more χ² statistics, none negative, and a df of 1 or more.")
    m = len(d)
    riv = (1 + 1 / m) * float(np.sqrt(d).var(ddof=1))
    statistic = (float(d.mean()) / df - (m + 1) / (m - 1) * riv) / (1 + riv)
    df2 = df ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 1e-12 else math.inf
    return _f_test("D2", statistic, df, df2, riv)


def pool_likelihood_ratios(at_own: float, at_pooled: float, k: int, m: int) -> JointTest:
    """D3 (Meng and Rubin 1992): combine m likelihood-ratio tests of k parameters.

    `at_own` is the mean statistic with each table at its own estimates, and `at_pooled` the mean
    with every table at the pooled estimates.
    """
    riv = max((m + 1) / (k * (m - 1)) * (at_own - at_pooled), 0.0)
    return _f_test("D3", at_pooled / (k * (1 + riv)), k, _large_sample_df(k, m, riv), riv)
