"""Boosted trees fitted on folds, so that no row is predicted from itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdcore.data.design import FOLDS
from mdcore.events import EventLog
from mdcore.imputation.column_models.boosting import with_lightgbm, with_sklearn
from mdcore.imputation.column_models.boosting.ensemble import Ensemble, Growth
from mdcore.imputation.column_models.boosting.lightgbm_library import library
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced

FEWEST_ROWS = 150
# The trees learn from so many rows for each gap, up to a limit. Too few gaps get no trees.
_ROWS_PER_GAP, _USUAL_ROWS, _MOST_ROWS = 4, 2000, 16_000
FEWEST_GAPS = 10
_SMALLEST_GAIN = 0.02  # As a share of the loss without the trees.
_CLEAR_Z = 1.5


class Boosted(NamedTuple):
    ensembles: Sequence[Ensemble]  # The kth did not see fold k.
    predictions: Floats  # Of each row, by the one that did not see it.


def dealt_folds(response: Floats, levels: int, rng: np.random.Generator) -> Ints:
    order = rng.permutation(len(response))
    # Dealing the levels out in turn puts each of them in every fold.
    order = order[np.argsort(response[order], kind="stable")] if levels else order
    return np.argsort(order) % FOLDS


def boost(
    rows: Floats,
    response: Floats,
    levels: int,
    losses: Floats | None,
    gaps: int,
    folds: Ints,
    events: EventLog,
) -> Boosted | None:
    """`losses` are each row's squared error, or log loss, without trees.

    None if trees do no better. Without `losses` they are kept in any case.
    """
    if not rows.shape[1] or (losses is not None and len(rows) < FEWEST_ROWS):
        return None
    used = evenly_spaced(len(rows), min(max(_ROWS_PER_GAP * gaps, _USUAL_ROWS), _MOST_ROWS))
    own = folds[used]
    splits = [(np.flatnonzero(own != k), np.flatnonzero(own == k)) for k in range(FOLDS)]
    for kept, held in splits:
        if not len(held) or len(np.unique(response[used[kept]])) < max(levels, 2):
            return None
    grow = with_lightgbm.grow
    if library() is None:
        grow = with_sklearn.grow
        events.note(
            "slower_trees",
            "LightGBM cannot load here, so scikit-learn grew the boosted trees. That is slower, "
            "and gives other fills. Install OpenMP: libgomp1 on Debian, libomp on macOS.",
        )
    ensembles = grow(rows[used], response[used], levels, splits, _growth(len(used)))
    predictions = out_of_fold(ensembles, rows, folds)
    if losses is None or _is_better(predictions, response, levels, losses):
        return Boosted(ensembles, predictions)
    return None


def _growth(rows: int) -> Growth:
    return Growth(0.2, 90, 24, 3) if rows < 3000 else Growth(0.25, 60, 16, 10)


def out_of_fold(ensembles: Sequence[Ensemble], rows: Floats, folds: Ints | None) -> Floats:
    """Rows without folds were seen by none of the ensembles, and get the mean of them all."""
    if folds is None:
        return np.asarray(sum(own.predict(rows) for own in ensembles) / len(ensembles))
    members = [np.flatnonzero(folds == k) for k in range(len(ensembles))]
    parts = [own.predict(rows.take(at, axis=0)) for own, at in zip(ensembles, members, strict=True)]
    found = np.empty((len(rows), parts[0].shape[1]))
    found[np.concatenate(members)] = np.concatenate(parts)
    return found


def _is_better(predictions: Floats, response: Floats, levels: int, losses: Floats) -> bool:
    own = (response - predictions[:, 0]) ** 2
    if levels:
        own = -log_shares(predictions)[np.arange(len(response)), response.astype(np.int64)]
    gains = losses - own
    # Among many rows a small gain is still sure, and the bias that it removes would show.
    smallest = _SMALLEST_GAIN * min(1, np.sqrt(2000 / len(gains))) * losses.mean()
    return bool(gains.mean() > max(smallest, _CLEAR_Z * gains.std() / len(gains) ** 0.5))


def log_shares(scores: Floats) -> Floats:
    scores = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))
