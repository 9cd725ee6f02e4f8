"""Ordered logistic regression."""

from dataclasses import dataclass, field

import numpy as np

from mdcore.data.variables import Draw
from mdcore.estimation.ordinal import fit_ordinal
from mdcore.imputation.column_models.column_model import (
    ColumnModel,
    Donors,
    FittedColumn,
    OnlyLevel,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.storable import NOT_STORED
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, Ints


@dataclass(frozen=True)
class FittedOrdered(FittedColumn, tag="ordered"):
    levels: Ints
    cuts: Floats
    slopes: Floats
    start: Floats | None = field(default=None, metadata=NOT_STORED)  # For the next fit.

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        scores = recipients.rows.take(self.predictors, axis=1)[:, 1:] @ self.slopes
        scores += recipients.noise.logistic()
        return Draw(self.levels[np.searchsorted(self.cuts, scores)].astype(np.float64))


class ProportionalOdds(ColumnModel):
    """van Buuren (2018).

    1. Find the posterior mode of the cuts and slopes, from the rows that observe the column.
    2. Draw them from the normal approximation there.
    3. Draw each fill's latent logistic score, and take the level between whose cuts it lies.
    """

    traits = ModelTraits(selects_predictors=True)
    takes_numbers = False
    most_levels = 200

    def fit(self, rows: TrainingRows) -> FittedColumn:
        present, codes = np.unique(rows.variable.codes, return_inverse=True)
        if len(present) == 1:
            return OnlyLevel(rows.visit.predictors, int(present[0]))
        start = rows.previous.start if isinstance(rows.previous, FittedOrdered) else None
        mode = fit_ordinal(rows.observed_predictors()[:, 1:], codes, len(present), start)
        if (np.diff(mode.parameters[: len(present) - 1]) > 0).all():
            start = mode.parameters
        cuts, slopes = np.split(mode.draw(rows.rng), [len(present) - 1])
        return FittedOrdered(rows.visit.predictors, present, np.sort(cuts), slopes, start)
