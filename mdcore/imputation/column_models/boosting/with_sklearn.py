"""Growing boosted trees with scikit-learn, which is slower than LightGBM but loads anywhere."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mdcore.imputation.column_models.boosting.ensemble import Ensemble, Growth, Splits
from mdcore.numeric.arrays import Floats


def grow(
    rows: Floats, response: Floats, levels: int, splits: Splits, growth: Growth
) -> list[Ensemble]:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    kind = HistGradientBoostingClassifier if levels else HistGradientBoostingRegressor
    ensembles = []
    for kept, held in splits:
        model = kind(
            learning_rate=growth.learning_rate,
            max_iter=growth.most_rounds,
            max_leaf_nodes=growth.leaves,
            min_samples_leaf=growth.smallest_leaf,
            l2_regularization=1.0,
            early_stopping=True,
            n_iter_no_change=4,
            random_state=0,
        )
        with threadpool_limits(1, user_api="openmp"):
            model.fit(rows[kept], response[kept], X_val=rows[held], y_val=response[held])
        ensembles.append(_exported(model, levels))
    return ensembles


def _exported(model: Any, levels: int) -> Ensemble:
    rounds = model._predictors[: int(np.argmax(model.validation_score_)) or 1]
    trees = [tree.nodes for own in rounds for tree in own]
    nodes = np.concatenate(trees)
    is_leaf = nodes["is_leaf"] > 0
    return Ensemble.of_nodes(
        np.ravel(model._baseline_prediction).astype(np.float64),
        np.array([len(tree) for tree in trees]),
        np.where(is_leaf, -1, nodes["feature_idx"]).astype(np.int64),
        np.where(is_leaf, nodes["value"], nodes["num_threshold"]),
        np.column_stack([nodes["left"], nodes["right"]]).astype(np.int64),
        levels == 2,
    )
