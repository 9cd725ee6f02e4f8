"""The rows on which a column's form is chosen, as features, and how like the gaps' rows each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models.column_model import TrainingRows
from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.column_models.tailored.terms import Features
from mdcore.imputation.holdout.propensity import Propensity
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced

# Work follows the gaps: beyond so many rows for each, more would hardly change its fill.
_ROWS_PER_GAP, _FEWEST_ROWS = 8, 4000
_MOST_STUDIED_ROWS = 40_000
_SCREENED_ROWS = 2000
_SKEWED = 0.6


def fitted_rows(variable: Variable, rng: np.random.Generator, most: float = np.inf) -> Ints:
    """The rows that observe the variable, or a random part of them."""
    rows = variable.observed
    wanted = int(min(max(_ROWS_PER_GAP * len(variable.missing), _FEWEST_ROWS), most))
    if len(rows) <= wanted:
        return rows
    return rows[np.sort(rng.choice(len(rows), wanted, replace=False, shuffle=False))]


@dataclass(frozen=True)
class Evidence:
    target: Variable
    features: Features
    owners: Ints  # For each feature, a number for its variable. The propensity's is -1.
    is_number: Bools  # For each feature.
    rows: Ints
    cells: Floats  # Rows × features.
    folds: Ints
    weights: Floats  # The odds that such a row has a gap.
    gaps: Floats  # The features of some of the rows that have one.
    rng: np.random.Generator
    events: EventLog

    @classmethod
    def of(cls, training: TrainingRows) -> "Evidence":
        target, design, rng = training.variable, training.design, training.rng
        features = _features(design, training.visit.predictors[1:])
        rows = fitted_rows(target, rng, _MOST_STUDIED_ROWS)
        missing = target.missing[evenly_spaced(len(target.missing), _SCREENED_ROWS)]
        cells, gaps = (features.of(training.matrix.take(own, axis=0)) for own in (rows, missing))
        columns = np.append(features.columns, features.columns[features.logged]).tolist()
        places = {variable.name: j for j, variable in enumerate(design.variables)}
        owners = [places[design.owners[column]] for column in columns]
        is_number = [not design.variables[j].is_category for j in owners]
        weights, propensity = np.ones(len(rows)), Propensity.learnt(cells, gaps)
        if propensity:
            weights = propensity.weights(cells)
        if propensity and len(set(owners)) > 1:  # Else it would repeat the one predictor.
            features = replace(features, propensity=propensity.direction)
            cells, gaps = (np.c_[own, own @ propensity.direction] for own in (cells, gaps))
            owners, is_number = [*owners, -1], [*is_number, True]
        about = np.array(owners, dtype=np.int64), np.array(is_number, dtype=bool)
        folds = design.folds[rows]
        return cls(
            target, features, *about, rows, cells, folds, weights, gaps, rng, training.events
        )

    @property
    def values(self) -> Floats:
        return self.target.values[self.rows]

    def only(self, kept: Bools) -> "Evidence":
        own = {name: getattr(self, name)[kept] for name in ("rows", "cells", "folds", "weights")}
        return replace(self, **own)


def _features(design: Design, columns: Ints) -> Features:
    by_name = {variable.name: variable for variable in design.variables}
    found = [logarithm_of(by_name[design.owners[column]]) for column in columns.tolist()]
    logged = np.flatnonzero([power is not None for power in found])
    logarithms: Sequence[Power] = [power for power in found if power]
    return Features(columns, logged, logarithms)


def logarithm_of(variable: Variable) -> Power | None:
    """If the variable is a quantity with a long upper tail."""
    if variable.is_category or not variable.skew > _SKEWED:
        return None
    some = variable.observed[evenly_spaced(len(variable.observed), _SCREENED_ROWS)]
    lowest = np.nanmin(variable.values, keepdims=True)
    return Power.of(variable.holding(np.append(variable.values[some], lowest)), 0.0)
