"""Rubin's rules (Rubin 1987), with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtr, stdtrit

from mdcore.numeric.arrays import Floats


@dataclass(frozen=True)
class Term:
    """A pooled estimate. `low` and `high` bound its confidence interval.

    `within` and `between` are Rubin's Ū and B; `riv` is r, the relative increase in variance;
    `lambda_` is the share of the variance due to the gaps; `fmi` is the fraction of missing
    information. `mc_error` is the estimate's error from m being finite. With `m_needed` tables
    the standard error would repeat within about 5% (von Hippel 2020). `complete_case` is the
    estimate from the rows that had no gap. What cannot be computed is None, with a `reason`.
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
    inverse = missing_share**2 / max(m - 1, 1)
    if math.isfinite(complete_df):
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
        inverse += 1 / observed
    return 1 / inverse if inverse else math.inf


def tables_needed(missing_share: float, m: int) -> int:
    """From the upper 95% limit of the missing information, since m tables measure it roughly."""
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
    # From the first, so that equal estimates give exactly no variance between them.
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
