"""Predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Draw
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.column_models.linear import LeastSquaresModel
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, Ints, compiled, evenly_spaced
from mdcore.numeric.linalg import back_substitute, products, upper_root
from mdcore.numeric.noise import Noise
from mdcore.options import ImputeOptions

_EARLY_DONORS = 20_000


@dataclass(frozen=True)
class FittedMatching(FittedColumn, tag="matching"):
    estimate: Floats  # Scores the donors.
    drawn: Floats  # Scores the recipients.
    closest: int  # How many donors a match is drawn from.

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        pool, matrix, noise = donors.variable.observed, donors.matrix, recipients.noise
        estimate = self.widened(self.estimate, matrix.shape[1]).astype(matrix.dtype)
        if donors.thinning is None or len(pool) <= 2 * _EARLY_DONORS:
            offers = (matrix @ estimate)[pool]
        else:
            pool = pool[np.sort(donors.thinning.integers(len(pool), size=_EARLY_DONORS))]
            offers = matrix.take(pool, axis=0) @ estimate
        drawn = self.widened(self.drawn, matrix.shape[1])
        wants = products(recipients.rows, drawn, noise.is_by_row)
        chosen = pool[match(offers.astype(np.float64, copy=False), wants, self.closest, noise)]
        return Draw(donors.variable.values[chosen], chosen)

    def expected(self, recipients: Recipients, donors: Donors) -> Floats | None:
        """The mean of the donors with like scores."""
        variable, width = donors.variable, donors.matrix.shape[1]
        if variable.is_category:
            return None
        estimate = self.widened(self.estimate, width)
        pool = variable.observed[evenly_spaced(len(variable.observed), _EARLY_DONORS)]
        offers = donors.matrix.take(pool, axis=0) @ estimate
        order = np.argsort(offers, kind="stable")
        size = max(round(np.sqrt(len(pool))), self.closest)
        # A band of donors ends only where the score changes.
        starts = np.unique(np.searchsorted(offers[order], offers[order][::size]))
        counts = np.diff(starts, append=len(pool))
        scores, means = (
            np.add.reduceat(own[order], starts) / counts for own in (offers, variable.values[pool])
        )
        return np.interp(products(recipients.rows, estimate, by_row=True), scores, means)[:, None]


class PredictiveMeanMatching(LeastSquaresModel):
    """Little (1988), with type 1 matching (van Buuren 2018).

    1. Score the donors by the least-squares estimate, and the recipients by a posterior draw.
    2. Give each recipient the value of one of the closest donors, at random.

    A category is matched on the scores for its levels that the predictors explain best.
    """

    traits = ModelTraits(selects_predictors=True, uses_donors=True)

    def fit(self, rows: TrainingRows) -> FittedMatching:
        is_category = rows.variable.is_category
        fit = rows.regress(level_scores(rows)) if is_category else rows.regress_own_column()
        drawn, _ = fit.draw(rows.rng, len(rows.variable.observed))
        return FittedMatching(
            rows.visit.predictors,
            fit.coefficients,
            drawn,
            rows.options.donors,
            residual=rows.residual_of(fit),
        )

    def with_parameters(
        self, visit: Visit, estimate: Floats, drawn: Floats, sigma: float, options: ImputeOptions
    ) -> FittedMatching:
        return FittedMatching(visit.predictors, estimate, drawn, options.donors)


def level_scores(training: TrainingRows) -> Floats:
    """The first canonical variate of the levels, for each observed row."""
    variable = training.variable
    codes, counts = variable.codes, np.maximum(variable.level_counts, 1)
    if variable.options.levels or len(training.visit.predictors) == 1:
        return codes.astype(np.float64)
    predictors = training.observed_predictors()
    root = upper_root(predictors.T @ predictors, 1e-8)
    # After the intercept, these combinations are centred and orthonormal.
    basis = np.column_stack([back_substitute(root, unit) for unit in np.eye(len(root))[1:]])
    sums = np.column_stack([np.bincount(codes, x, variable.levels) for x in predictors.T]) @ basis
    direction = np.linalg.eigh(sums.T @ (sums / counts[:, None]))[1][:, -1]
    scores: Floats = (sums @ direction / counts)[codes] * np.sqrt(len(codes))
    return scores


def match(offers: Floats, wants: Floats, donors: int, noise: Noise) -> Ints:
    """For each want, the position of one of the `donors` closest offers."""
    low, high = float(offers.min()), float(offers.max())
    # Sorting integers that carry their own position is several times faster than an argsort.
    bits = max(len(offers), len(wants)).bit_length()
    sample = offers[evenly_spaced(len(offers), 64)]
    scale = 2.0 ** min(61 - bits, 44) / max(high - low, 1e-6 * np.abs(sample).max(), 1e-30)

    def sorted_keys(scores: Floats) -> Ints:
        keys = _pack(scores, low, high, scale, bits)
        keys.sort()
        return keys

    wanted = sorted_keys(wants)
    in_order = noise.of(wanted & ((1 << bits) - 1)) if noise.is_by_row else noise
    ranks = in_order.integers(0, min(donors, len(offers)))
    return _walk(sorted_keys(offers), wanted, bits, ranks, in_order.uniform())


@compiled
def _pack(scores: Floats, low: float, high: float, scale: float, bits: int) -> Ints:
    keys = np.empty(len(scores), dtype=np.int64)
    for i in range(len(scores)):
        keys[i] = (int((min(max(scores[i], low), high) - low) * scale + 0.5) << bits) | i
    return keys


@compiled
def _walk(offers: Ints, wants: Ints, bits: int, ranks: Ints, tie_breaks: Floats) -> Ints:
    """Merge the two sorted lists, walking out from each want to the donor of the drawn rank."""
    chosen = np.empty(len(wants), dtype=np.int64)
    position_bits, count, above = (1 << bits) - 1, len(offers), 0
    for i in range(len(wants)):
        score = wants[i] >> bits
        while above < count and offers[above] >> bits < score:
            above += 1
        left, right, at = above - 1, above, 0
        for _ in range(ranks[i] + 1):
            if right == count or (
                left >= 0 and score - (offers[left] >> bits) < (offers[right] >> bits) - score
            ):
                at, left = left, left - 1
            else:
                at, right = right, right + 1
        tied = offers[at] >> bits
        if (at > 0 and offers[at - 1] >> bits == tied) or (
            at + 1 < count and offers[at + 1] >> bits == tied
        ):
            # Equal donors take turns, or a category's first five rows would fill all its gaps.
            first = np.searchsorted(offers, tied << bits)
            at = first + int(tie_breaks[i] * (np.searchsorted(offers, (tied + 1) << bits) - first))
        chosen[wants[i] & position_bits] = offers[at] & position_bits
    return chosen
