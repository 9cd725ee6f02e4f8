"""Ordered logistic regression."""

import numpy as np

from mdcore.data.variables import Draw
from mdcore.estimation.ordinal import fit_ordinal
from mdcore.imputation.column_models.visit import Step


def proportional_odds(step: Step) -> Draw:
    """van Buuren (2018).

    1. Find the posterior mode of the cuts and slopes, from the rows that observe the column.
    2. Draw them from the normal approximation there.
    3. Draw each fill's latent logistic score, and take the level between whose cuts it lies.
    """
    present, codes = np.unique(step.variable.codes, return_inverse=True)
    if len(present) == 1:
        return Draw(np.full(len(step.recipients), float(present[0])))
    slopes = step.observed_predictors()[:, 1:]
    mode = fit_ordinal(slopes, codes, len(present), step.memory.get("mode"))
    if (np.diff(mode.parameters[: len(present) - 1]) > 0).all():
        step.memory["mode"] = mode.parameters
    cuts, coefficients = np.split(mode.draw(step.rng), [len(present) - 1])
    scores = step.recipient_predictors[:, 1:] @ coefficients
    scores += step.rng.logistic(size=len(scores))
    return Draw(present[np.searchsorted(np.sort(cuts), scores)].astype(np.float64))
