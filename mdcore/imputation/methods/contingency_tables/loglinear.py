"""Data augmentation under a log-linear model."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import polars as pl

from mdcore.data.expressions import Expression
from mdcore.errors import InputError
from mdcore.estimation.loglinear_model import (
    LogLinear,
    fit_test_against_saturated,
    margins_in_words,
)
from mdcore.estimation.table_fit import all_cells, margins_by_axis, possible_cells
from mdcore.imputation.methods.contingency_tables.joint_table import JointTable
from mdcore.imputation.methods.contingency_tables.table_imputer import TableImputer
from mdcore.imputation.methods.markov import run_chains, slow_columns, trace_of
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Bools, Floats

_BURN_IN = 1000


class LogLinearImputer(TableImputer):
    """Schafer (1997).

    1. Start at the posterior mode, found by ECM.
    2. Alternate splitting each partly classified count over its cells, and a cycle of Bayesian IPF.
    3. Keep one imputation after the burn-in, and another every `thin` steps.
    """

    own_models: ClassVar[Mapping[str, ModelTraits]] = {"loglinear": ModelTraits()}

    def named_axes(self, request: Request) -> list[str]:
        return request.named_axes

    def sample(self, joint: JointTable, request: Request) -> tuple[Outcome, Sequence[Floats]]:
        options, zeros = request.options, request.zeros
        table, margins = joint.table, margins_by_axis(options.margins, joint.names)
        model = LogLinear(table, margins, _possible(joint, zeros))
        prior = model.prior_for(options.prior)
        mode = model.fit(prior, options.tolerance, options.max_iterations).parameters
        # Each column's commonest level, whose share is traced.
        watched = np.array(
            [
                table.margin([joint.names.index(v.name)]) == v.level_counts.argmax()
                for v in joint.drawn
            ],
            dtype=np.float64,
        )

        def advance(probabilities: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
            following = model.augment(probabilities, prior, rng)
            return following, watched @ following

        run = run_chains(mode, advance, joint.draw, request, _BURN_IN, table.size * len(margins))
        traces = tuple(trace_of(v.name, run.history[:, :, j]) for j, v in enumerate(joint.drawn))
        if slow := slow_columns(traces, run):
            request.events.warn("not_converged", f"{slow} {run.remedy}, or name fewer `margins`.")
        fitted = model.fit(0, options.tolerance, options.max_iterations).parameters
        words = margins_in_words(margins, joint.names)
        test = fit_test_against_saturated(
            table, fitted, model.free_parameters, model.possible, words
        )
        joint.warn_if_poor(test, "Name larger `margins`.")
        settings = {**run.settings, "prior": prior}
        models = joint.models("loglinear")
        return Outcome(run.imputations, models, not slow, traces, settings, test), run.states


def _possible(joint: JointTable, zeros: Sequence[Expression]) -> Bools:
    if not zeros:
        return np.ones(joint.table.size, dtype=bool)
    labels = []
    for axis in joint.axes:
        if axis.labels is None and any(axis.name in zero.columns for zero in zeros):
            raise InputError(
                f"`structural_zeros` names the number {axis.name}. Give it `role: category`."
            )
        labels.append(
            (pl.Series(range(axis.levels)) if axis.labels is None else axis.labels).alias(axis.name)
        )
    return possible_cells(all_cells(labels), [zero.text for zero in zeros])
