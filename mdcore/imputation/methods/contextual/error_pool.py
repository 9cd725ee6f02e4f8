"""The errors of the rows that observe a number, from which the gaps take their noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced

_MOST_DONORS = 50_000
_FEWEST_IN_A_BAND = 25
_COMMON_SHARE = 0.04
_FEW_VALUES = 40


@dataclass(frozen=True)
class ErrorPool(Storable, tag="error pool"):
    """Donors in bands of like predictions, so that the noise has the spread and skew found there.

    A value that many rows share, as 0 often is, can only be hit by copying it.
    """

    edges: Floats  # The predictions between the bands.
    errors: Floats  # Bands × donors, rising within a band, in units of their own deviations.
    copied: Ints  # For each, its row if its value is to be copied, and otherwise -1.

    @classmethod
    def of(cls, rows: Ints, values: Floats, predictions: Floats, deviations: Floats) -> "ErrorPool":
        distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        is_common = (counts >= max(_COMMON_SHARE * len(rows), 5))[places]
        if len(distinct) <= min(_FEW_VALUES, len(rows) / 4):
            is_common[:] = True
        count = min(len(rows), _MOST_DONORS)
        size = math.sqrt(count) if is_common.any() else max(4 * math.sqrt(count), 100)
        bands = max(int(count / max(size, _FEWEST_IN_A_BAND)), 1)
        # Equal predictions are put in an order that has nothing to do with the rows' own.
        order = np.lexsort([np.sin(np.arange(len(rows)) * 1e3), predictions])
        members = order[evenly_spaced(len(rows), count // bands * bands)].reshape(bands, -1)
        edges = (predictions[members[1:, 0]] + predictions[members[:-1, -1]]) / 2
        errors = (values - predictions) / deviations
        members = np.take_along_axis(members, np.argsort(errors[members], axis=1), axis=1)
        return cls(edges, _without_chance(errors[members]), np.where(is_common, rows, -1)[members])

    def pick(self, predictions: Floats, normals: Floats, ties: Floats) -> tuple[Floats, Ints]:
        """The errors at the normal numbers' quantiles, so that correlated numbers stay so."""
        first = np.searchsorted(self.edges, predictions)
        last = np.searchsorted(self.edges, predictions, side="right")
        bands, size = first + (ties * (last - first + 1)).astype(np.int64), self.errors.shape[1]
        places = ndtr(normals) * size
        nearest = np.minimum(places.astype(np.int64), size - 1)
        below = np.clip(places - 0.5, 0, size - 1).astype(np.int64)
        low, high = self.errors[bands, below], self.errors[bands, np.minimum(below + 1, size - 1)]
        share = np.clip(places - 0.5 - below, 0, 1)
        return low + share * (high - low), self.copied[bands, nearest]


def _without_chance(errors: Floats) -> Floats:
    """Keep a band's mean only as far as the means differ by more than chance (James and Stein)."""
    bands, size = errors.shape
    means, variances = errors.mean(axis=1), errors.var(axis=1) / max(size - 1, 1)
    evidence = float(np.sum(means**2 / np.maximum(variances, 1e-12)))
    chance = min((bands + 2 * math.sqrt(2 * bands)) / max(evidence, 1e-12), 1.0)
    return np.asarray(errors - chance * means[:, None])
