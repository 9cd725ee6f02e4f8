"""A prior for each group of terms, as wide as the rows speak for (MacKay 1992).

A penalty is the precision of such a prior. On hinges this makes a penalised spline.
"""

import numpy as np

from mdcore.imputation.column_models.tailored.term_search import Selection
from mdcore.numeric.arrays import Bools, Floats, Ints

_STEPS = 6
_IDLE = 0.15  # A group with fewer effective parameters is left out.


def heaviest_penalties(selection: Selection, information: Floats, rows: float) -> Floats:
    """Shrinking a fixed term would bias an analysis of it, so that needs few rows for each term."""
    crowding = float(np.clip(20 * np.count_nonzero(selection.is_fixed) / rows, 0.02, 4))
    return np.asarray((information + 1e-9) * np.where(selection.is_fixed, crowding, 100))


def updated_penalties(selection: Selection, freedom: Floats, squares: Floats) -> Floats:
    """From each term's effective parameters, and the square of its coefficients."""
    groups = selection.groups
    return np.asarray(
        (np.bincount(groups, freedom) / (np.bincount(groups, squares) + 1e-12))[groups]
    )


def in_use(selection: Selection, freedom: Floats) -> Bools:
    return np.asarray(
        selection.is_fixed | (np.bincount(selection.groups, freedom)[selection.groups] > _IDLE)
    )


def least_squares_penalties(
    selection: Selection, gram: Floats, given: Ints
) -> tuple[Floats, Bools]:
    """The penalties, and which terms to keep.

    `gram` is of the terms and the response, with the intercept and others at the places `given`.
    """
    rows, own = gram[0, 0], np.delete(np.arange(len(gram)), given)
    shared, inverse = gram[np.ix_(given, own)], np.linalg.pinv(gram[np.ix_(given, given)])
    centred = gram[np.ix_(own, own)] - shared.T @ inverse @ shared
    terms, shared, total = centred[:-1, :-1], centred[-1, :-1], centred[-1, -1]
    information = np.maximum(terms.diagonal(), 1e-9 * gram.diagonal()[own[:-1]])
    lightest, heaviest = 1e-9 * (information + 1), heaviest_penalties(selection, information, rows)
    penalties, freedom = lightest + information * 2 / rows, np.ones(len(terms))
    for _ in range(_STEPS):
        inverse = np.linalg.inv(terms + np.diag(penalties))
        coefficients = inverse @ shared
        freedom = np.maximum(1 - penalties * inverse.diagonal(), 1e-9)
        left = max(total - coefficients @ (shared + penalties * coefficients), 1e-12 * total, 1e-30)
        variance = left / max(rows - 1 - freedom.sum(), 1)
        penalties = updated_penalties(selection, freedom, coefficients**2 / variance)
        penalties = np.maximum(np.minimum(penalties, heaviest), lightest)
    return penalties, in_use(selection, freedom)
