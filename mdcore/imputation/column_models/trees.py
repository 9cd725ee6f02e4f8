"""Donors from the leaves of scikit-learn's trees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdcore.data.variables import Draw
from mdcore.imputation.column_models.column_model import (
    ColumnModel,
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.column_models.matching import level_scores
from mdcore.imputation.storable import Storable
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, Ints, compiled
from mdcore.numeric.noise import Noise

_LEAF = 5
_MOST_FITTED_ROWS = 20_000
_MOST_CLASSES = 50


@dataclass(frozen=True)
class Tree(Storable, tag="tree"):
    """The first four arrays have an entry for each node. A leaf's `left` is -1."""

    left: Ints
    right: Ints
    predictor: Ints
    threshold: Floats
    donors: Ints  # Node j has those from `first_donor[j]` up to `first_donor[j + 1]`.
    first_donor: Ints

    def pick_donors(self, predictors: Floats, noise: Noise) -> Ints:
        # scikit-learn chose the thresholds in single precision.
        cells = predictors.astype(np.float32)
        leaves = _descend(cells, self.left, self.right, self.predictor, self.threshold)
        return self.donors[noise.integers(self.first_donor[leaves], self.first_donor[leaves + 1])]


@compiled
def _descend(cells: Any, left: Ints, right: Ints, predictor: Ints, threshold: Floats) -> Ints:
    leaves = np.zeros(len(cells), dtype=np.int64)
    for i in range(len(cells)):
        node = 0
        while left[node] >= 0:
            node = left[node] if cells[i, predictor[node]] <= threshold[node] else right[node]
        leaves[i] = node
    return leaves


@dataclass(frozen=True)
class FittedTrees(FittedColumn, tag="trees"):
    trees: Sequence[Tree]

    def draw(self, recipients: Recipients, donors: Donors) -> Draw:
        return _draw(len(self.trees), self.trees.__getitem__, self.predictors, recipients, donors)


def _draw(
    count: int,
    tree_at: Callable[[int], Tree],
    predictors: Ints,
    recipients: Recipients,
    donors: Donors,
) -> Draw:
    """Each recipient takes one of the trees, and then a random donor in its leaf."""
    cells, noise = recipients.rows.take(predictors, axis=1), recipients.noise
    taken = noise.integers(0, count) if count > 1 else np.zeros(len(cells), dtype=np.int64)
    chosen = np.empty(len(cells), dtype=np.int64)
    for tree in np.unique(taken).tolist():
        own = np.flatnonzero(taken == tree)
        chosen[own] = tree_at(tree).pick_donors(cells[own], noise.of(own))
    return Draw(donors.variable.values[chosen], chosen)


class Cart(ColumnModel):
    """Burgette and Reiter (2010), on a bootstrap so that the tree's own error counts.

    1. Resample the rows that observe the column, and grow a tree on them.
    2. Give each recipient the value of a random resampled row in its leaf.
    """

    traits = ModelTraits(selects_predictors=True, finds_interactions=True, uses_donors=True)
    _trees = 1
    _share_of_predictors: float | None = None

    def fit(self, rows: TrainingRows) -> FittedTrees:
        trees = [_new_tree(rows, self._share_of_predictors) for _ in range(self._trees)]
        return FittedTrees(rows.visit.predictors, trees)

    def fit_and_draw(
        self, rows: TrainingRows, recipients: Recipients, donors: Donors
    ) -> tuple[None, Draw]:
        """A chain grows only the trees that some recipient takes, and keeps none of them."""

        def grow(_: int) -> Tree:
            return _new_tree(rows, self._share_of_predictors)

        return None, _draw(self._trees, grow, rows.visit.predictors, recipients, donors)


class Forest(Cart):
    """Doove and others (2014): as `cart`, but each recipient takes one of ten randomised trees."""

    _trees = 10
    _share_of_predictors = 0.5


def _new_tree(training: TrainingRows, share_of_predictors: float | None) -> Tree:
    variable, rng = training.variable, training.rng
    resample = rng.integers(len(variable.observed), size=len(variable.observed))
    if len(resample) > _MOST_FITTED_ROWS:
        training.events.note(
            "trees_on_sample",
            f"The trees for {variable.name} were grown on {_MOST_FITTED_ROWS:,} sampled rows, so "
            "intervals that involve it may be conservative.",
            variable.name,
        )
        resample = resample if training.is_final else resample[:_MOST_FITTED_ROWS]
    predictors = training.observed_predictors(resample).astype(np.float32)
    grown = _grow(training, predictors, resample[:_MOST_FITTED_ROWS], share_of_predictors)
    nodes, leaves = grown.tree_, grown.apply(predictors)
    donors = variable.observed[resample[np.argsort(leaves, kind="stable")]]
    first_donor = np.append(0, np.cumsum(np.bincount(leaves, minlength=nodes.node_count)))
    left, right, predictor = map(
        _narrow, (nodes.children_left, nodes.children_right, nodes.feature)
    )
    return Tree(
        left, right, predictor, nodes.threshold.copy(), _narrow(donors), _narrow(first_donor)
    )


def _narrow(numbers: Ints) -> Any:
    """Half the bytes, since a saved forest holds many trees."""
    return numbers.astype(np.int32)


def _grow(
    training: TrainingRows, predictors: Any, among: Ints, share_of_predictors: float | None
) -> Any:
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    variable = training.variable
    has_few_levels = 0 < variable.levels <= min(_MOST_CLASSES, len(among) // 2)
    response = variable.values[variable.observed]
    if variable.is_category and not has_few_levels:
        response = level_scores(training)
    tree = (DecisionTreeClassifier if has_few_levels else DecisionTreeRegressor)(
        min_samples_leaf=_LEAF,
        max_features=share_of_predictors,
        random_state=int(training.rng.integers(2**31)),
    )
    return tree.fit(predictors[: len(among)], response[among])
