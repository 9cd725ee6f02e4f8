"""Complete-data estimators, each applied to one completed table."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from mdcore.numeric.arrays import Floats
from mdcore.numeric.linalg import back_substitute, least_squares

Family = Literal["linear", "logistic", "poisson"]
_MOST_STEPS = 40


@dataclass(frozen=True)
class Fit:
    """A term that cannot be estimated is NaN. `dispersion` is the maximum-likelihood σ²."""

    estimates: Floats
    covariance: Floats
    df: float
    dispersion: float = 1.0


def scalar(estimate: float, variance: float, df: float) -> Fit:
    return Fit(np.array([estimate]), np.array([[variance]]), df)


def mean(values: Floats) -> Fit:
    rows = len(values)
    with np.errstate(over="ignore", invalid="ignore"):  # Pooling gives what overflows a reason.
        variance = values.var(ddof=1) / rows if rows > 1 else np.nan
        return scalar(values.mean() if rows else np.nan, variance, rows - 1)


def proportion(hits: float, rows: int) -> Fit:
    share = hits / rows if rows else np.nan
    return scalar(share, share * (1 - share) / max(rows, 1), rows - 1)


def fisher_z(first: Floats, second: Floats) -> Fit:
    if len(first) < 4:
        return scalar(np.nan, np.nan, 0)
    with np.errstate(all="ignore"):
        return scalar(np.arctanh(np.corrcoef(first, second)[0, 1]), 1 / (len(first) - 3), np.inf)


def log_odds_ratio(counts: Floats) -> Fit:
    """Woolf's estimate for a 2 × 2 table, with a half added to each cell if one is empty."""
    (a, b), (c, d) = cells = counts + 0.5 * (counts == 0).any()
    return scalar(np.log(a * d / (b * c)) if counts.any() else np.nan, (1 / cells).sum(), np.inf)


def _conditioned(design: Floats) -> tuple[Floats, Floats]:
    """Centre the columns if there is an intercept, so that a huge mean costs no precision.

    Returns the new design, and the matrix that maps its coefficients back.
    """
    back = np.eye(design.shape[1])
    if len(design) and (design[:, 0] == 1).all():
        centres = np.append(0, design[:, 1:].mean(axis=0))
        centres[1:] = np.where(np.ptp(design[:, 1:], axis=0) == 0, design[0, 1:], centres[1:])
        back[0] -= centres
        design = design - centres
    return design, back


def _inverse_from_root(root: Floats, size: int) -> Floats:
    half = np.column_stack([back_substitute(root, unit) for unit in np.eye(size)])
    return half @ half.T


def regression(family: Family, response: Floats, design: Floats) -> Fit:
    return linear(response, design) if family == "linear" else _glm(family, response, design)


def linear(response: Floats, design: Floats) -> Fit:
    design, back = _conditioned(design)
    rows = np.column_stack([design, response])
    solved = least_squares(rows.T @ rows)
    df = len(rows) - int(solved.kept.sum())
    squares = float(np.sum((response - design @ solved.coefficients) ** 2))
    covariance = _inverse_from_root(solved.root, len(back)) * (squares / df if df > 0 else np.nan)
    estimates = np.where(solved.kept, back @ solved.coefficients, np.nan)
    return Fit(estimates, back @ covariance @ back.T, float(df), squares / max(len(rows), 1))


def _glm(family: Family, response: Floats, design: Floats) -> Fit:
    """Iteratively reweighted least squares. Under separation no estimate exists, so all are NaN."""
    design, back = _conditioned(design)
    scores = np.log(response + 0.5) if family == "poisson" else 2 * response - 1
    for _ in range(_MOST_STEPS):
        means = np.exp(scores) if family == "poisson" else expit(scores)
        weights = np.maximum(means if family == "poisson" else means * (1 - means), 1e-300)
        rows = np.column_stack([design, scores + (response - means) / weights])
        rows *= np.sqrt(weights)[:, None]
        solved = least_squares(rows.T @ rows)
        before, scores = scores, np.clip(design @ solved.coefficients, -200, 200)
        if np.abs(scores - before).max(initial=0) < 1e-9:
            estimates = np.where(solved.kept, back @ solved.coefficients, np.nan)
            covariance = back @ _inverse_from_root(solved.root, len(back)) @ back.T
            return Fit(estimates, covariance, float(len(rows) - solved.kept.sum()))
    return Fit(np.full(len(back), np.nan), back * np.nan, 0)


def deviance(family: Family, response: Floats, scores: Floats, dispersion: float) -> float:
    """−2 log-likelihood at the linear predictor `scores`, up to a constant."""
    if family == "linear":
        return float(
            np.sum((response - scores) ** 2) / dispersion + len(scores) * np.log(dispersion)
        )
    cumulant = np.exp(scores) if family == "poisson" else np.logaddexp(0, scores)
    return float(2 * np.sum(cumulant - response * scores))
