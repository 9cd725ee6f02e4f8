"""Rubin's rules (Rubin 1987), with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtr, stdtrit

from mdcore.numeric.arrays import Floats


@dataclass(frozen=True)
class Term:
    """One estimate combined over m completed tables, with its uncertainty.

    `pool_estimates` returns these, and `Pooled.terms` holds them. A value that cannot be computed
    is None. With m of 1, so are all those that compare the tables.

    Attributes:
        term: The name of what is estimated, such as a column or a coefficient.
        estimate: The average of the m estimates.
        std_error: Its standard error, including the uncertainty that the gaps add.
        df: The degrees of freedom of the t distribution behind the interval and the p-value.
            May be infinite.
        p_value: The chance of an estimate this far from 0 if the true value were 0. For an odds
            ratio, read 1 for 0.
        low: The lower end of the confidence interval.
        high: The upper end of the confidence interval.
        fmi: The fraction of missing information, from 0 to 1: how much of the precision is lost
            to the gaps. It is `lambda_`, adjusted for the degrees of freedom.
        within: The average squared standard error within a table (Rubin's Ū).
        between: The variance of the estimates between the tables (Rubin's B).
        riv: The relative increase in variance that the gaps cause: (1 + 1/m) × between / within.
        lambda_: The share of the total variance that the gaps cause: riv / (1 + riv).
        mc_error: How much the estimate would typically change with another seed, as a standard
            error. A larger m lowers it.
        m_needed: The m at which `std_error` would repeat within about 5% with another seed
            (von Hippel 2020).
        complete_case: The estimate from only the rows with no gap in the columns concerned.
        complete_case_low: The lower end of that estimate's confidence interval.
        complete_case_high: The upper end of that estimate's confidence interval.
        reason: Why the estimate or its uncertainty is missing, or why `df` is null in JSON.
            Otherwise None.

    Example:
        >>> import mdcore
        >>> (term,) = mdcore.pool_estimates([9, 10, 11], [4, 4, 4])
        >>> isinstance(term, mdcore.Term)
        True
        >>> term.estimate, term.within, term.between
        (10.0, 4.0, 1.0)
        >>> round(term.riv, 3), round(term.lambda_, 3)
        (0.333, 0.25)
    """

    term: str
    estimate: float | None = None
    std_error: float | None = None
    df: float | None = None
    p_value: float | None = None
    low: float | None = None
    high: float | None = None
    fmi: float | None = None
    within: float | None = None
    between: float | None = None
    riv: float | None = None
    lambda_: float | None = None
    mc_error: float | None = None
    m_needed: int | None = None
    complete_case: float | None = None
    complete_case_low: float | None = None
    complete_case_high: float | None = None
    reason: str | None = None


def barnard_rubin(m: int, missing_share: float, complete_df: float) -> float:
    """The degrees of freedom of a pooled estimate."""
    inverse = missing_share**2 / max(m - 1, 1)
    if math.isfinite(complete_df):
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
        inverse += 1 / observed
    return 1 / inverse if inverse else math.inf


def tables_needed(missing_share: float, m: int) -> int:
    """The m at which the standard error would repeat within about 5% (von Hippel 2020).

    A few tables measure the missing information only roughly, so its upper 95% limit is used.
    """
    upper = expit(logit(max(missing_share, 1e-12)) + 1.959963984540054 * math.sqrt(2 / m))
    return max(math.ceil(1 + (upper / 0.05) ** 2 / 2), 2)


def pool_term(
    name: str, estimates: Floats, variances: Floats, complete_df: float, confidence: float = 0.95
) -> Term:
    if not np.isfinite(estimates).all():
        return Term(name, reason="it cannot be estimated in every completed table")
    if np.isinf(variances).any():
        return Term(name, reason="its values are too large to square")
    m = len(estimates)
    # Subtracting the first estimate avoids rounding, so equal estimates get a variance of 0.
    offsets = estimates - estimates[0]
    estimate, within = float(estimates[0] + offsets.mean()), float(variances.mean())
    if not (math.isfinite(within) and within > 0 and complete_df > 0):
        return Term(name, estimate, reason="the data leave no variation to measure its error by")
    between = float(offsets.var(ddof=1)) if m > 1 else 0.0
    riv = (1 + 1 / m) * between / within
    share = min(riv / (1 + riv), 1 - 1e-12)
    df = barnard_rubin(m, share, complete_df) if m > 1 else complete_df
    error = math.sqrt(within * (1 + riv))
    margin = float(stdtrit(df, (1 + confidence) / 2)) * error
    reason = "df is infinite" if math.isinf(df) else None
    if m == 1:
        reason = "one imputation cannot show the error that the gaps add"
    return Term(
        term=name,
        estimate=estimate,
        std_error=error,
        df=df,
        p_value=float(2 * stdtr(df, -abs(estimate) / error)),
        low=estimate - margin,
        high=estimate + margin,
        fmi=(riv + 2 / (df + 3)) / (riv + 1) if m > 1 else None,
        within=within,
        between=between if m > 1 else None,
        riv=riv if m > 1 else None,
        lambda_=share if m > 1 else None,
        mc_error=math.sqrt(between / m) if m > 1 else None,
        m_needed=tables_needed(share, m) if m > 1 else None,
        reason=reason,
    )
