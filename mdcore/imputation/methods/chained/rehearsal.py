"""The trial of tailored models. Their forms stay, and their fits never see the hidden cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.holdout.hidden_cells import DRAWS, HiddenCells, Restored, Round
from mdcore.imputation.method_choice import Choice, Trial
from mdcore.imputation.methods.chained.tailoring import ChainPlan
from mdcore.imputation.request import Request, Stream
from mdcore.numeric.arrays import Ints, united

_SWEEPS = 3


def rehearse(plan: ChainPlan, request: Request) -> Trial | None:
    """None if too few cells can be hidden. With its own random numbers, it changes no fill."""
    options, variables = request.options, plan.design.variables
    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(Stream.TRIAL,)))
    wanted = [variable.name for variable in variables if variable.is_drawn]
    hidden = HiddenCells(variables, wanted, None, rng, options.trial, is_brief=not options.trial)
    if not hidden.are_enough:
        return None
    quiet = replace(request.for_draws(), events=EventLog())
    restore = partial(_restore, plan, quiet, rng, hidden.rows)
    return hidden.trial([(Choice("mice", "", options.model), restore)])


def _restore(
    plan: ChainPlan, request: Request, rng: np.random.Generator, rows: Ints, played: Round
) -> Restored:
    """One chain does for all draws, since each row with a hidden cell is in it several times."""
    count = len(plan.design.variables[0].values)
    touched = rows[united(played.hidden.values())]
    stacked = np.append(np.arange(count), np.tile(touched, DRAWS - 1))

    def hiding(variable: Variable) -> Variable:
        values = variable.values.copy()
        values[rows[played.hidden.get(variable.name, rows[:0])]] = np.nan
        return variable.holding(values[stacked])

    variables: Sequence[Variable] = [hiding(variable) for variable in plan.design.variables]
    by_name = {variable.name: variable for variable in variables}
    visits = [visit.on(by_name) for visit in plan.visits]
    design = Design(variables, plan.design.folds[stacked])
    chain = replace(plan, design=design).chain(request, rng)
    draws, restored = chain.run(visits, _SWEEPS if len(visits) > 1 else 1, is_rough=True).draws, {}
    for name, cells in played.hidden.items():
        copies = count + np.searchsorted(touched, rows[cells])
        own = np.column_stack([rows[cells], *(copies + k * len(touched) for k in range(DRAWS - 1))])
        restored[name] = draws[name].values[np.searchsorted(by_name[name].missing, own)]
    return restored
