"""From a prediction to a fill, by the rows whose predictions are nearest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.matching import match
from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.column_models.value_range import ValueRange
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints, compiled
from mdcore.numeric.noise import Noise

_AVERAGED_ERRORS, _AVERAGED_SHARES = 64, 4


class Scored(NamedTuple):
    """Some rows of a matrix, with their predictions. `columns` are the predictors."""

    scores: Floats
    matrix: Floats
    rows: Ints
    columns: Ints
    scales: Floats | None = None  # Of their noise, if it varies.
    room: Floats | float = 0.0  # How far their observed cells take them beyond the others.


@dataclass(frozen=True)
class NearRows(Storable, tag="near rows"):
    """A fill is the prediction plus a near row's error (Schenker and Taylor 1996).

    That keeps the spread and the skew that the errors have there, and can pass the observed range.
    """

    power: Power
    largest: float  # Of the observed values, under the power.
    valid: ValueRange
    share: float  # Of the donors, that count as near.
    copies: bool = False  # Whether the fill is the near row's value instead.
    support: Floats | None = None  # The values of a column that takes only a few.
    # So many near rows are drawn, and the one with the most like predictors serves. That finds the
    # same product or recipe in a table where those repeat.
    rivals: int = 1

    def _count(self, offered: Scored) -> int:
        return max(round(self.share * len(offered.scores)), 3 if self.copies else 10)

    def chosen(self, offered: Scored, wanting: Scored, noise: Noise) -> Ints:
        """For each wanting row, the place of an offered one."""
        count = self._count(offered)
        if self.rivals == 1:
            return match(offered.scores, wanting.scores, count, noise)
        repeated = np.repeat(np.arange(len(wanting.scores)), self.rivals)
        rivals = match(offered.scores, wanting.scores[repeated], count, noise.of(repeated))
        return _likest_of(rivals.reshape(-1, self.rivals), offered, wanting)

    def draw(
        self, variable: Variable, donors: Ints, offered: Scored, wanting: Scored, noise: Noise
    ) -> Draw:
        """`donors` are the offered rows, as the variable numbers them."""
        if not len(wants := wanting.scores):
            return Draw(wants)
        chosen, scores = self.chosen(offered, wanting, noise), offered.scores
        rows = donors[chosen].astype(np.int64)
        if self.copies:
            return Draw(variable.values[rows], rows)
        errors = self.power.forward(variable.values[rows]) - scores[chosen]
        if offered.scales is not None and wanting.scales is not None:
            errors *= wanting.scales / offered.scales[chosen]
        values, (low, high) = self._restored(wants + errors, wanting), self._ends(variable, wanting)
        # Moving a fill to the end would pile them up there. The near row's own value is valid.
        is_copy = ((values < low) | (values > high)) & (wanting.room == 0)
        values = np.where(is_copy, variable.values[rows], np.clip(values, low, high))
        if self.support is not None:
            values = np.where(is_copy, values, _snapped(values, self.support, noise))
        return Draw(values, np.where(is_copy, rows, -1))

    def means(self, variable: Variable, offered: Scored, wanting: Scored) -> Floats:
        """What the draws average to, but for the chance in which rows are near."""
        wants, values = wanting.scores, variable.values[offered.rows]
        if self.rivals > 1:
            count = min(self._count(offered), len(values))
            order = np.argsort(offered.scores, kind="stable")
            first = np.searchsorted(offered.scores[order], wants) - count // 2
            near = order[np.clip(first, 0, len(order) - count)[:, None] + np.arange(count)]
            # Each share of the near rows gives its likest one, as a draw's rivals do.
            shares = (
                near[:, k::_AVERAGED_SHARES].copy() for k in range(min(_AVERAGED_SHARES, count))
            )
            return np.asarray(
                np.mean([values[_likest_of(own, offered, wanting)] for own in shares], 0)
            )
        ends = self._ends(variable, wanting)
        if self.power.exponent == 1:
            return np.asarray(np.clip(wants, *ends))
        # Undoing a power does not give the mean, so average over the errors (Duan 1983).
        errors, scales = self.power.forward(values) - offered.scores, wanting.scales
        errors = np.sort(errors if offered.scales is None else errors / offered.scales)
        total, scales = np.zeros(len(wants)), 1.0 + 0 * wants if scales is None else scales
        for band in np.array_split(errors, min(_AVERAGED_ERRORS, len(errors))):
            total += len(band) * np.clip(
                self._restored(wants + scales * band.mean(), wanting), *ends
            )
        return total / len(errors)

    def _ends(self, variable: Variable, wanting: Scored) -> tuple[Floats, Floats]:
        return self.valid.ends(variable, np.asarray(wanting.room))

    def _restored(self, bent: Floats, wanting: Scored) -> Floats:
        largest = self.largest + np.log1p(wanting.room) / self.power.scale
        return self.power.backward(self.power.restrained(bent, largest))


def _snapped(values: Floats, support: Floats, noise: Noise) -> Floats:
    """To the value below or above, with the chances that keep the mean."""
    above = np.clip(np.searchsorted(support, values), 1, len(support) - 1)
    low, high = support[above - 1], support[above]
    snapped = np.where(noise.uniform() * (high - low) < values - low, high, low)
    # Far beyond the ends, a fill follows the prediction.
    is_far = (values - high > high - low) | (low - values > high - low)
    return np.where(is_far, values, snapped)


def _likest_of(rivals: Ints, offered: Scored, wanting: Scored) -> Ints:
    cells = offered.matrix, offered.rows, wanting.matrix, wanting.rows, wanting.columns
    return _likest(rivals, *cells)


@compiled
def _likest(
    rivals: Ints, offered: Floats, offered_rows: Ints, wanting: Floats, rows: Ints, columns: Ints
) -> Ints:
    """Under roots, a few equal cells count for more than many that are close."""
    chosen = rivals[:, 0].copy()
    for i in range(len(rivals)):
        least = np.inf
        for rival in rivals[i]:
            distance = 0.0
            for j in columns:
                distance += np.sqrt(abs(offered[offered_rows[rival], j] - wanting[rows[i], j]))
            if distance < least:
                least, chosen[i] = distance, rival
    return chosen
