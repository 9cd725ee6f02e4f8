"""Donors from the leaves of scikit-learn's trees."""

from typing import Any

import numpy as np

from mdcore.data.variables import Draw
from mdcore.imputation.column_models.matching import level_scores
from mdcore.imputation.column_models.visit import Step
from mdcore.numeric.arrays import Ints

_LEAF = 5
_TREES = 10
_MOST_FITTED_ROWS = 20_000
_MOST_CLASSES = 50


def cart(step: Step) -> Draw:
    """Burgette and Reiter (2010), on a bootstrap so that the tree's own error counts.

    1. Resample the rows that observe the column, and grow a tree on them.
    2. Give each recipient the value of a random resampled row in its leaf.
    """
    donors = _from_one_tree(step, np.arange(len(step.recipients)), None)
    return Draw(step.variable.values[donors], donors)


def forest(step: Step) -> Draw:
    """Doove and others (2014): as `cart`, but each recipient takes one of ten randomised trees."""
    trees = step.rng.integers(_TREES, size=len(step.recipients))
    donors = np.empty(len(trees), dtype=np.int64)
    for tree in np.unique(trees):
        donors[trees == tree] = _from_one_tree(step, np.flatnonzero(trees == tree), 0.5)
    return Draw(step.variable.values[donors], donors)


def _from_one_tree(step: Step, recipients: Ints, share_of_predictors: float | None) -> Ints:
    variable, rng = step.variable, step.rng
    resample = rng.integers(len(variable.observed), size=len(variable.observed))
    if len(resample) > _MOST_FITTED_ROWS:
        step.events.note(
            "trees_on_sample",
            f"The trees for {variable.name} were grown on {_MOST_FITTED_ROWS:,} sampled rows, so "
            "intervals that involve it may be conservative.",
            variable.name,
        )
        resample = resample if step.is_final else resample[:_MOST_FITTED_ROWS]
    predictors = step.observed_predictors(resample).astype(np.float32)
    tree = _grow(step, predictors, resample[:_MOST_FITTED_ROWS], share_of_predictors)
    leaves = tree.apply(predictors)
    by_leaf = np.argsort(leaves, kind="stable")
    wanted = tree.apply(step.recipient_predictors[recipients].astype(np.float32))
    first, last = np.searchsorted(leaves[by_leaf], [wanted, wanted + 1])
    donors: Ints = variable.observed[resample[by_leaf[rng.integers(first, last)]]]
    return donors


def _grow(step: Step, predictors: Any, among: Ints, share_of_predictors: float | None) -> Any:
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    variable = step.variable
    has_few_levels = 0 < variable.levels <= min(_MOST_CLASSES, len(among) // 2)
    response = variable.values[variable.observed]
    if variable.is_category and not has_few_levels:
        response = level_scores(step)
    tree = (DecisionTreeClassifier if has_few_levels else DecisionTreeRegressor)(
        min_samples_leaf=_LEAF,
        max_features=share_of_predictors,
        random_state=int(step.rng.integers(2**31)),
    )
    return tree.fit(predictors[: len(among)], response[among])
