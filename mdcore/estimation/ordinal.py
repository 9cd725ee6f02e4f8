"""Proportional-odds regression (McCullagh 1980): P(level ≤ k) = expit(cutₖ − xβ)."""

import numpy as np
from scipy.special import expit, logit

from mdcore.estimation.multinomial import SLOPE_PRECISION, Mode, climb
from mdcore.numeric.arrays import Floats, Ints

_CUT_PRECISION = 0.01


def fit_ordinal(slopes: Floats, codes: Ints, levels: int, start: Floats | None = None) -> Mode:
    """Fit the model. Its parameters are the cut points between the levels, followed by β.

    `slopes` holds the predictors, without an intercept. Every level must occur in `codes`.
    """
    cuts = levels - 1
    prior = np.append(np.full(cuts, _CUT_PRECISION), np.full(slopes.shape[1], SLOPE_PRECISION))
    if start is None:
        shares = np.cumsum(np.bincount(codes))[:-1] / len(codes)
        start = np.append(logit(shares), np.zeros(slopes.shape[1]))

    def ends(parameters: Floats) -> tuple[Floats, Floats, Floats]:
        edges = np.concatenate([[-np.inf], parameters[:cuts], [np.inf]])
        scores = slopes @ parameters[cuts:]
        lower, upper = expit(edges[codes] - scores), expit(edges[codes + 1] - scores)
        return lower, upper, np.maximum(upper - lower, 1e-100)

    def by_cut(at_lower: Floats, at_upper: Floats) -> Floats:
        return np.bincount(codes, at_lower, levels)[1:] + np.bincount(codes, at_upper, levels)[:-1]  # type: ignore[return-value]

    def objective(parameters: Floats) -> tuple[float, Floats]:
        if (np.diff(parameters[:cuts]) <= 0).any():
            return -np.inf, parameters
        lower, upper, share = ends(parameters)
        down, up = -lower * (1 - lower) / share, upper * (1 - upper) / share
        gradient = np.append(by_cut(down, up), -(down + up) @ slopes) - prior * parameters
        return float(np.log(share).sum() - prior @ parameters**2 / 2), gradient

    def curvature(parameters: Floats) -> Floats:
        lower, upper, share = ends(parameters)
        at_lower, at_upper = lower * (1 - lower), upper * (1 - upper)
        both = at_lower * at_upper / share**2
        information = np.diag(prior)
        links = np.bincount(codes, both, levels)[1:-1]
        information[:cuts, :cuts] += np.diag(by_cut(at_lower + both, at_upper + both))
        information[:cuts, :cuts] -= np.diag(links, 1) + np.diag(links, -1)
        for j, column in enumerate(slopes.T, cuts):
            information[j, :cuts] = information[:cuts, j] = -by_cut(
                at_lower * column, at_upper * column
            )
        information[cuts:, cuts:] += (slopes.T * (at_lower + at_upper)) @ slopes
        return information

    return climb(objective, curvature, start)
