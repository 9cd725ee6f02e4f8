"""All that a tailored model regresses on: its terms, and what boosted trees add to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.imputation.column_models.boosting.ensemble import Ensemble
from mdcore.imputation.column_models.boosting.folds import boost, out_of_fold
from mdcore.imputation.column_models.tailored.evidence import Evidence
from mdcore.imputation.column_models.tailored.terms import Features, Terms
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints
from mdcore.numeric.linalg import products


@dataclass(frozen=True)
class TreeTerm(Storable, tag="tree term"):
    """Trees on the columns. If they learnt the terms' errors, the terms' score is one more."""

    coefficients: Floats  # They give that score, or are empty.
    ensembles: Sequence[Ensemble]
    factor: float


@dataclass(frozen=True)
class Basis(Storable, tag="basis"):
    features: Features
    terms: Terms
    trees: Sequence[TreeTerm] = ()

    def matrix(self, rows: Floats, folds: Ints | None, spare: int = 0) -> Floats:
        """From rows of the design. Those that the trees may have learnt from need their folds."""
        return self.expanded(self.features.of(rows), folds, spare)

    def expanded(self, cells: Floats, folds: Ints | None, spare: int = 0) -> Floats:
        matrix = self.terms.matrix(cells, len(self.trees) + spare)
        for j, own in enumerate(self.trees, 1 + len(self.terms)):
            inputs = self._tree_inputs(cells, matrix, own.coefficients)
            matrix[:, j] = own.factor * out_of_fold(own.ensembles, inputs, folds)[:, 0]
        return matrix

    def _tree_inputs(self, cells: Floats, matrix: Floats, coefficients: Floats) -> Floats:
        columns = cells[:, : len(self.features.columns)]
        if not len(coefficients):
            return columns
        scores = products(matrix[:, : len(coefficients)], coefficients, by_row=True)
        return np.column_stack([columns, scores])

    def with_trees(
        self, evidence: Evidence, coefficients: Floats, errors: Floats, factor: float, must: bool
    ) -> "Basis":
        """With trees for these errors, if they explain some of them or `must` be there."""
        matrix, gaps = self.terms.matrix(evidence.cells), len(evidence.target.missing)
        inputs, unit = self._tree_inputs(evidence.cells, matrix, coefficients), errors.std()
        if not unit > 1e-6:
            return self
        errors = errors / unit
        losses = None if must else errors**2
        found = boost(inputs, errors, 0, losses, gaps, evidence.folds, evidence.events)
        if found is None:
            return self
        term = TreeTerm(coefficients, found.ensembles, factor * unit)
        return replace(self, trees=[*self.trees, term])
