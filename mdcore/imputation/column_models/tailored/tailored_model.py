"""The column models that choose a form: `auto`, `spline`, `boosted`, `matched` and `two_part`."""

from dataclasses import replace

import numpy as np

from mdcore.imputation.column_models.boosting.folds import FEWEST_GAPS
from mdcore.imputation.column_models.categorical import by_frequency
from mdcore.imputation.column_models.column_model import (
    CompletedPartition,
    FittedColumn,
    MergingModel,
    OnlyLevel,
    Statistics,
    TrainingRows,
)
from mdcore.imputation.column_models.tailored.evidence import Evidence, fitted_rows
from mdcore.imputation.column_models.tailored.form import Form, Observed, Wishes
from mdcore.imputation.column_models.tailored.level_form import FittedLevels, choose_levels
from mdcore.imputation.column_models.tailored.number_choice import choose_number
from mdcore.imputation.column_models.tailored.number_form import FittedNumber
from mdcore.imputation.column_models.tailored.two_part import FittedTwoParts, choose_two_parts
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.traits import ModelTraits
from mdcore.options import ImputeOptions

_EARLY_ROWS = 20_000


class TailoredModel(MergingModel):
    """A regression that can bend. Its form is chosen once, and its parameters drawn in each chain.

    1. Choose a power, and the splines and products that explain more than chance would.
    2. Grow boosted trees on what that leaves. Their out-of-fold prediction is one more term.
    3. Draw the coefficients from their posterior, under priors as wide as the rows speak for.
    4. Give a number the error or the value of a near row, and a category its probabilities.
    """

    traits = ModelTraits(selects_predictors=True, finds_interactions=True, keeps_decimals=True)
    is_iterative = True

    def __init__(self, wishes: Wishes, most_levels: int) -> None:
        self._wishes, self.most_levels = wishes, most_levels

    def choose_form(self, rows: TrainingRows, is_rough: bool = False) -> Form | None:
        """None for a category of which one level is observed."""
        variable, wishes = rows.variable, replace(self._wishes, is_rough=is_rough)
        if is_rough or (wishes.trees is None and len(variable.missing) < FEWEST_GAPS):
            wishes = replace(wishes, trees=False)
        evidence = Evidence.of(rows)
        if not variable.is_category:
            return choose_two_parts(evidence, wishes) or choose_number(evidence, wishes)
        levels = by_frequency(variable).astype(np.float64)
        return choose_levels(evidence, levels, wishes) if len(levels) > 1 else None

    def fit(self, rows: TrainingRows) -> FittedColumn:
        variable, rng = rows.variable, rows.rng
        # A chain that had no pilot keeps a rough form until its last sweep.
        form = rows.visit.form or (None if rows.is_final else form_of(rows.previous))
        form = form or self.choose_form(rows, is_rough=not rows.is_final)
        if form is None:
            return OnlyLevel(rows.visit.predictors, int(by_frequency(variable)[0]))
        assert isinstance(form, Form)
        most = np.inf if rows.is_final else max(_EARLY_ROWS, len(variable.missing))
        observed = Observed(
            variable, rows.matrix, rows.design.folds, fitted_rows(variable, rng, most)
        )
        return form.fit(observed, rng, is_drawn=not rows.options.best_value)

    def merges(self, visit: Visit) -> bool:
        return visit.form is not None

    def statistics(
        self,
        visit: Visit,
        partition: CompletedPartition,
        current: FittedColumn | None,
        rng: np.random.Generator,
    ) -> Statistics:
        variable, matrix = visit.variable, partition.matrix
        rows = variable.observed[variable.observed < len(matrix)]
        return _form(visit).statistics(
            Observed(variable, matrix, partition.design.folds, rows), current
        )

    def from_statistics(
        self, visit: Visit, totals: Statistics, options: ImputeOptions, rng: np.random.Generator
    ) -> FittedColumn:
        return _form(visit).from_statistics(totals, rng)


class MatchedModel(TailoredModel):
    traits = replace(TailoredModel.traits, uses_donors=True)


def form_of(fitted: FittedColumn | None) -> Form | None:
    return fitted.form if isinstance(fitted, FittedLevels | FittedNumber | FittedTwoParts) else None


def _form(visit: Visit) -> Form:
    assert isinstance(visit.form, Form)
    return visit.form
