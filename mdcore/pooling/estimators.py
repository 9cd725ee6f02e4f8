"""Complete-data estimators, each applied to one completed table."""

from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Floats
from mdcore.numeric.linalg import back_substitute, least_squares


@dataclass(frozen=True)
class Fit:
    """A term that cannot be estimated is NaN."""

    estimates: Floats
    covariance: Floats
    df: float


def mean(values: Floats) -> Fit:
    rows = len(values)
    with np.errstate(over="ignore", invalid="ignore"):  # Pooling gives what overflows a reason.
        variance = values.var(ddof=1) / rows if rows > 1 else np.nan
        estimate = values.mean() if rows else np.nan
    return Fit(np.array([estimate]), np.array([[variance]]), rows - 1)


def _conditioned(design: Floats) -> tuple[Floats, Floats]:
    """Centre the columns if there is an intercept, so that a huge mean costs no precision.

    Returns the new design, and the matrix that maps its coefficients back.
    """
    back = np.eye(design.shape[1])
    if (design[:, 0] == 1).all():
        centres = np.append(0, design[:, 1:].mean(axis=0))
        centres[1:] = np.where(np.ptp(design[:, 1:], axis=0) == 0, design[0, 1:], centres[1:])
        back[0] -= centres
        design = design - centres
    return design, back


def _inverse_from_root(root: Floats, size: int) -> Floats:
    half = np.column_stack([back_substitute(root, unit) for unit in np.eye(size)])
    return half @ half.T


def linear(response: Floats, design: Floats) -> Fit:
    design, back = _conditioned(design)
    rows = np.column_stack([design, response])
    solved = least_squares(rows.T @ rows)
    df = len(rows) - np.count_nonzero(solved.kept)
    squares = float(np.sum((response - design @ solved.coefficients) ** 2))
    covariance = _inverse_from_root(solved.root, len(back)) * (squares / df if df > 0 else np.nan)
    estimates = np.where(solved.kept, back @ solved.coefficients, np.nan)
    return Fit(estimates, back @ covariance @ back.T, float(df))
