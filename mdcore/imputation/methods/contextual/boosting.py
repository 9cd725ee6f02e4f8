"""scikit-learn's boosted trees, fitted on folds so that no row is predicted from itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints, compiled

FOLDS = 3
_FEWEST_ROWS = 200
# The trees learn from so many rows for each gap, within these limits.
_ROWS_PER_GAP, _USUAL_ROWS, _MOST_ROWS = 4, 5000, 20_000
_SMALLEST_GAIN = 0.02  # As a share of the loss without the trees.
_SETTINGS = {
    "learning_rate": 0.25,
    "max_iter": 60,
    "max_leaf_nodes": 12,
    "l2_regularization": 1.0,
    "early_stopping": True,
    "n_iter_no_change": 4,
}


@dataclass(frozen=True)
class Ensemble(Storable, tag="boosted trees"):
    """The nodes of all trees, end to end. A leaf's predictor is -1, and its cut is its value."""

    baseline: Floats  # One for each output. The trees take turns at the outputs.
    roots: Ints
    predictor: Ints
    cut: Floats
    children: Ints

    def predict(self, rows: Floats) -> Floats:
        """Rows × outputs: a number, or the score of each level."""
        nodes = self.predictor, self.cut, self.children
        return _summed(np.ascontiguousarray(rows), len(self.baseline), self.roots, *nodes) + (
            self.baseline
        )


@compiled
def _summed(
    rows: Floats, outputs: int, roots: Ints, predictor: Ints, cut: Floats, children: Ints
) -> Floats:
    sums = np.zeros((len(rows), outputs))
    for i in range(len(rows)):
        for tree in range(len(roots)):
            node = roots[tree]
            while predictor[node] >= 0:
                node = children[node, int(rows[i, predictor[node]] > cut[node])]
            sums[i, tree % outputs] += cut[node]
    return sums


def boost(
    rows: Floats, response: Floats, levels: int, losses: Floats, gaps: int, rng: np.random.Generator
) -> tuple[Sequence[Ensemble], Floats] | None:
    """An ensemble for each fold, and every row's prediction by the one that did not see it.

    `losses` are each row's squared error, or log loss, without trees. None if trees do no better.
    """
    if len(rows) < _FEWEST_ROWS or not rows.shape[1]:
        return None
    order = rng.permutation(len(rows))
    # Dealing the levels out in turn puts each of them in every fold.
    order = order[np.argsort(response[order], kind="stable")] if levels else order
    ensembles, predictions = [], np.zeros((len(rows), max(levels, 1)))
    thinning = -(-len(rows) // min(max(_ROWS_PER_GAP * gaps, _USUAL_ROWS), _MOST_ROWS))
    for fold in range(FOLDS):
        held, kept = order[fold::FOLDS], np.delete(order, np.s_[fold::FOLDS])
        model = _fitted(rows, response, levels, kept[::thinning], held[::thinning])
        if levels and len(model.classes_) < levels:
            return None
        ensembles.append(_exported(model, levels))
        predictions[held] = ensembles[-1].predict(rows[held])
        if not fold and not _is_better(predictions[held], response[held], levels, losses[held]):
            return None
    return ensembles, predictions


def _is_better(predictions: Floats, response: Floats, levels: int, losses: Floats) -> bool:
    own = (response - predictions[:, 0]) ** 2
    if levels:
        own = -log_shares(predictions)[np.arange(len(response)), response.astype(np.int64)]
    gains = losses - own
    return bool(gains.mean() > max(_SMALLEST_GAIN * losses.mean(), gains.std() / len(gains) ** 0.5))


def log_shares(scores: Floats) -> Floats:
    scores = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(scores - np.log(np.exp(scores).sum(axis=1, keepdims=True)))


def _fitted(rows: Floats, response: Floats, levels: int, kept: Ints, held: Ints) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    kind = HistGradientBoostingClassifier if levels else HistGradientBoostingRegressor
    held = held[np.isin(response[held], response[kept])] if levels else held
    with threadpool_limits(1, user_api="openmp"):
        return kind(
            **_SETTINGS, min_samples_leaf=5 if len(kept) < 1000 else 10, random_state=0
        ).fit(rows[kept], response[kept], X_val=rows[held], y_val=response[held])


def _exported(model: Any, levels: int) -> Ensemble:
    """scikit-learn can save its trees only by pickle, so their nodes are copied out."""
    rounds = model._predictors[: int(np.argmax(model.validation_score_)) or 1]
    trees = [tree.nodes for own in rounds for tree in own]
    baseline = np.ravel(model._baseline_prediction).astype(np.float64)
    if levels == 2:  # It scores only the second level, so the first gets trees of one empty leaf.
        empty = np.zeros(1, trees[0].dtype)
        empty["is_leaf"] = 1
        trees, baseline = [own for tree in trees for own in (empty, tree)], np.append(0, baseline)
    sizes = [len(tree) for tree in trees]
    nodes, roots = np.concatenate(trees), np.cumsum([0, *sizes[:-1]])
    is_leaf = nodes["is_leaf"] > 0
    return Ensemble(
        baseline,
        roots,
        np.where(is_leaf, -1, nodes["feature_idx"]).astype(np.int64),
        np.where(is_leaf, nodes["value"], nodes["num_threshold"]),
        np.column_stack([nodes["left"], nodes["right"]]) + np.repeat(roots, sizes)[:, None],
    )
