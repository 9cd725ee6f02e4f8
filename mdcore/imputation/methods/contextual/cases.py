"""Fitting one of the ordinary column models on predictors that are no columns of the table."""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.design import FOLDS, Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.column_models.tailored.tailored_model import form_of
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.contextual.context_model import (
    Fitting,
)
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Floats, Ints, cross_products
from mdcore.numeric.noise import Noise, scrambled
from mdcore.options import ColumnOptions

MOST_PREDICTORS = 100


@dataclass(frozen=True)
class Cases:
    """What a column model is fitted on and draws for: rows, or whole groups."""

    target: Variable
    predictors: Floats
    rows: (
        Ints  # A row of the table for each case. If the case observes the target, so does the row.
    )
    fitted: int  # The first so many cases may be donors.

    def as_design(self) -> tuple[Design, Floats]:
        columns = [Variable(f"{self.target.name} {j}", x) for j, x in enumerate(self.predictors.T)]
        # The predictors change with the fills, so the folds cannot follow from them.
        folds = scrambled(self.rows.astype(np.uint64)) % np.uint64(FOLDS)
        design = Design([*columns, self.target], folds.astype(np.int64))
        return design, design.matrix(gap=0.0)

    def fit(self, model: str, fitting: Fitting, earlier: FittedColumn | None) -> FittedColumn:
        """A tailored model keeps the form of its `earlier` fit."""
        design, matrix = self.as_design()
        # Its events would name predictors that the user has never seen.
        request = Request(fitting.options, np.random.SeedSequence(0), EventLog())
        target = replace(
            self.target, options=ColumnOptions(model=model, levels=self.target.options.levels)
        )
        visit = Planner(design, request).visit(target, design.variables[:-1])
        visit = replace(visit, form=form_of(earlier))
        gram, gaps = cross_products(matrix), matrix[target.missing]
        return COLUMN_MODELS[model].fit(
            TrainingRows(
                visit, design, matrix, gram, gaps, fitting.options, fitting.rng, request.events
            )
        )

    def draw(self, fitted: FittedColumn, noise: Noise) -> Draw:
        """For the cases that miss the target. Donors are rows of the table."""
        matrix, gaps = self.as_design()[1], self.target.missing
        donors = Donors(
            self.target.holding(self.target.values[: self.fitted]), matrix[: self.fitted]
        )
        draw = fitted.draw(Recipients(matrix[gaps], noise.of(self.rows[gaps]), EventLog()), donors)
        if draw.donors is None:
            return draw
        return Draw(draw.values, np.where(draw.donors < 0, -1, self.rows[draw.donors]))
