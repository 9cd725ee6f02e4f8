"""Covariances that allow for related rows, from an estimate's scores summed by cluster or time."""

import math
from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Floats, Ints
from mdcore.pooling.estimators import Influence

FEWEST_COSINES = 4
# A term has no error if the fit absorbs more than this share of its variance, as it does that of
# a cluster's own dummy.
_MOST_ABSORBED = 0.25
_FEWEST_EFFECTIVE = 4  # Nor if it rests on fewer clusters, where the leverages are not known.
_SMALL_LEVERAGE = 0.01
_FEWEST_BLOCKS = 50


@dataclass(frozen=True)
class Totals:
    """Sums by cluster, which add up over the parts of a table.

    `weights` is each cluster's part in each term's variance if the rows were independent, and
    `leverages` the cross-products of its rows. Rows in no cluster count singly, in `loose`.
    """

    contrasts: Floats  # Terms × parameters.
    rows: Floats
    scores: Floats
    weights: Floats
    leverages: Floats | None
    loose: Floats
    loose_weights: Floats

    @classmethod
    def of(cls, influence: Influence, numbers: Ints, count: int, with_leverages: bool) -> "Totals":
        """`numbers` has each row's cluster, or a negative number for none."""
        from scipy.sparse import csr_array  # Slow to import.

        design, scores, contrasts = influence
        inside, outside = np.flatnonzero(numbers >= 0), numbers < 0
        members = csr_array(
            (np.ones(len(inside)), (numbers[inside], inside)), (count, len(numbers))
        )
        weights, single = (design @ contrasts.T) ** 2, scores[outside] @ contrasts.T
        leverages = None
        if with_leverages:
            leverages = np.stack([members @ (design * own[:, None]) for own in design.T], axis=1)
        return cls(
            contrasts,
            members.sum(axis=1),
            members @ scores,
            members @ weights,
            leverages,
            single.T @ single,
            weights[outside].sum(axis=0),
        )

    def __add__(self, other: "Totals") -> "Totals":
        leverages = self.leverages
        if leverages is not None and other.leverages is not None:
            leverages = leverages + other.leverages
        return Totals(
            self.contrasts,
            self.rows + other.rows,
            self.scores + other.scores,
            self.weights + other.weights,
            leverages,
            self.loose + other.loose,
            self.loose_weights + other.loose_weights,
        )

    @property
    def term_scores(self) -> Floats:
        """For the clusters that have rows, in order."""
        return self.scores[self.rows > 0] @ self.contrasts.T

    @property
    def whole_weights(self) -> Floats:
        return np.asarray(self.weights.sum(axis=0) + self.loose_weights)


@dataclass(frozen=True)
class Sandwich:
    """`dfs` has each term's degrees of freedom, or NaN if the clusters cannot measure its error."""

    covariance: Floats
    dfs: Floats


def by_cluster(totals: Totals) -> Sandwich:
    """CR2, with the degrees of freedom of Bell and McCaffrey (2002). Without leverages, CR1."""
    if totals.leverages is None:
        return _without_leverages(totals)
    used, contrasts = totals.rows > 0, totals.contrasts
    leverages = totals.leverages[used]
    inflation, absorbed = _inverse_roots(leverages)
    adjusted = inflation @ contrasts.T  # Clusters × parameters × terms.
    scores = np.einsum("gp,gpt->gt", totals.scores[used], adjusted)
    # For independent rows the adjusted scores have the covariance diag(own) − shared sharedᵀ.
    shared = leverages @ adjusted
    own, overlap = np.sum(adjusted * shared, axis=1), np.sum(shared**2, axis=1)
    products = shared.transpose(2, 1, 0) @ shared.transpose(2, 0, 1)
    squares = np.sum(own**2 - 2 * own * overlap, axis=0) + np.sum(products**2, axis=(1, 2))
    expected = np.sum(own - overlap, axis=0) + totals.loose_weights
    lost = np.sum(contrasts @ absorbed * contrasts, axis=1) / totals.whole_weights
    dfs = np.where(squares > 0, expected**2 / squares, np.inf)
    return Sandwich(scores.T @ scores + totals.loose, np.where(lost < _MOST_ABSORBED, dfs, np.nan))


def _inverse_roots(leverages: Floats) -> tuple[Floats, Floats]:
    """(I − H)^−½ for each cluster, and the sum of the projections on which that is undefined."""
    units = np.eye(leverages.shape[1])
    # For a small H this series is right to six digits, and far quicker than eigenvalues.
    roots = units + leverages / 2 + 3 / 8 * leverages @ leverages
    large = np.trace(leverages, axis1=1, axis2=2) > _SMALL_LEVERAGE
    values, vectors = np.linalg.eigh(units - leverages[large])
    is_zero, back = values < 1e-7, vectors.transpose(0, 2, 1)
    roots[large] = vectors * np.where(is_zero, 0, np.maximum(values, 1e-7) ** -0.5)[:, None] @ back
    return roots, np.sum(vectors * is_zero[:, None] @ back, axis=0)


def _without_leverages(totals: Totals) -> Sandwich:
    """The degrees of freedom count the clusters by their weight in the term."""
    scores, rows = totals.term_scores, totals.rows.sum()
    count, width = len(scores), totals.scores.shape[1]
    factor = count / max(count - 1, 1) * max(rows - 1, 1) / max(rows - width, 1)
    effective = totals.whole_weights**2 / np.sum(totals.weights**2, axis=0)
    dfs = np.where(effective > _FEWEST_EFFECTIVE, effective - 1, np.nan)
    return Sandwich(factor * scores.T @ scores + totals.loose, dfs)


def most_cosines(points: int) -> int:
    """The rule of Lazarus, Lewis, Stock and Watson (2018), which suits mild dependence."""
    return max(min(max(int(0.4 * points ** (2 / 3)), FEWEST_COSINES), points - 1), 1)


def cosines_afforded(series: list[Floats]) -> float:
    """How many cosines bias the variance by under about 8%, if the scores are like an AR(1).

    Each of `series` is times × terms, for one completed table. Noise can hide a slow swing from
    one point to the next, so sums over longer and longer blocks are tried too.
    """
    afforded, size = math.inf, 1
    points = min(len(scores) for scores in series)
    while (count := points // size) >= (_FEWEST_BLOCKS if size > 1 else 3):
        blocks = np.array([s[: count * size].reshape(count, size, -1).sum(axis=1) for s in series])
        lagged = np.sum(blocks[:, 1:] * blocks[:, :-1], axis=(0, 1))
        # The second part undoes the bias that centring gives an autocorrelation.
        found = np.nan_to_num(lagged / np.sum(blocks**2, axis=(0, 1))).max()
        if found > 2 / math.sqrt(count):
            rho = min(found + (1 + 3 * found) / count, 1)
            own = count * (1 - rho) / (2 * math.pi * math.sqrt(rho))
            # An AR(1)'s block sums look about half as persistent again as it is.
            afforded = min(afforded, own * (1.5 if size > 1 else 1))
        size *= 4
    return afforded


def by_time(totals: Totals, cosines: int) -> Sandwich:
    """The equal-weighted cosine estimator, on the scores of all rows at each time.

    With leverages it is scaled to be unbiased for independent rows, and has Satterthwaite's
    degrees of freedom. That matters for a trend or a step, which absorbs the slowest cosines.
    """
    used, scores = totals.rows > 0, totals.term_scores
    points = len(scores)
    if (cosines := min(cosines, points - 1)) < 1:
        return Sandwich(totals.loose, np.full(len(totals.loose), np.nan))
    angles = np.outer(np.arange(1, cosines + 1), np.arange(points) + 0.5) * np.pi / points
    waves, weights = math.sqrt(2 / cosines) * np.cos(angles), totals.weights[used]
    # Terms × cosines × cosines: the projections' covariance for independent rows.
    expected = np.array([waves * own @ waves.T for own in weights.T])
    if totals.leverages is not None:
        shared = waves @ (totals.leverages[used] @ totals.contrasts.T).transpose(2, 0, 1)
        expected -= shared @ shared.transpose(0, 2, 1)
    trace = np.trace(expected, axis1=1, axis2=2)
    kept = trace / weights.sum(axis=0)
    projections = waves @ scores / np.sqrt(kept)
    dfs = trace**2 / np.sum(expected**2, axis=(1, 2))
    # A term that rests on a time or two, as a date's own dummy does, has no measurable error.
    effective = weights.sum(axis=0) ** 2 / np.sum(weights**2, axis=0)
    is_measured = (kept > 0.1) & (effective > min(_FEWEST_EFFECTIVE, points / 2))
    return Sandwich(projections.T @ projections + totals.loose, np.where(is_measured, dfs, np.nan))


def multiway(singles: list[Sandwich], overlaps: list[tuple[int, Sandwich]]) -> Sandwich:
    """Add the keys' covariances, and undo the double counting (Cameron, Gelbach and Miller 2011).

    `overlaps` has a sign and a covariance for each combination of keys. Subtracting can leave too
    little by chance, so no variance is let fall below that of any one key.
    """
    if not overlaps:
        return singles[0]
    dfs = np.min([own.dfs for own in singles], axis=0)
    covariance = np.sum([own.covariance for own in singles], axis=0)
    covariance += np.sum([sign * own.covariance for sign, own in overlaps], axis=0)
    floor = np.max([own.covariance.diagonal() for own in singles], axis=0)
    if len(known := np.flatnonzero(~np.isnan(dfs) & (floor > 0) & np.isfinite(floor))):
        block, scale = np.ix_(known, known), np.sqrt(np.outer(floor[known], floor[known]))
        values, vectors = np.linalg.eigh(covariance[block] / scale)
        covariance[block] = (vectors * values.clip(min=0)) @ vectors.T * scale
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), floor))
    return Sandwich(covariance, dfs)
