"""Multivariate imputation by chained equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.data.dataset import Dataset
from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import listed
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.diagnostics import as_tuples, r_hat
from mdcore.imputation.imputer import Imputer
from mdcore.imputation.methods.chained.fitted_chain import FittedChain, fit_chain
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.rehearsal import rehearse
from mdcore.imputation.methods.chained.sampler import ChainResult
from mdcore.imputation.methods.chained.settling import MOST_VISITS_TO_REPEAT, has_settled
from mdcore.imputation.methods.chained.shared_columns import (
    ColumnParameters,
    SharedColumns,
    fill_partition,
    fit_across_partitions,
)
from mdcore.imputation.methods.chained.tailoring import ChainPlan, tailored
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.result import Trace
from mdcore.imputation.traits import MethodTraits

_DEFAULT_SWEEPS = (10, 40)
_SWEEPS_FROM_A_NORMAL_START = (6, 24)


class Mice(Imputer):
    """van Buuren (2018). For each imputation, in a chain of its own:

    1. Fill every gap with a random observed value.
    2. For each incomplete column, fit its model on the rows that observe it, given the current
       values of the others, and draw its gaps again.
    3. Repeat step 2 for every sweep.

    Tailored models first get their forms from a pilot chain, and start from a normal model.
    """

    traits = MethodTraits(uses_context=True, merges_across_partitions=True)

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        return self._run(variables, request)[0]

    def _run(
        self, variables: Sequence[Variable], request: Request
    ) -> tuple[Outcome, Sequence[Visit]]:
        """The outcome, and the visits with their forms."""
        if isinstance(request.shared, SharedColumns):
            return fill_partition(variables, request.shared, request), request.shared.plan
        plan = _planned(variables, request)
        return _run_until_settled(plan, request)[0], plan.visits

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedChain:
        imputations: list[dict[str, Draw]] = [{}] * request.options.m
        formed: Sequence[Visit] = ()
        if incomplete(variables):
            outcome, formed = self._run(variables, request.for_draws())
            imputations = outcome.imputations
        return fit_chain(variables, variables, imputations, request, formed)

    def fit_shared(self, dataset: Dataset, request: Request) -> SharedColumns | None:
        if not incomplete(sample := dataset.encoding.variables):
            return None
        plan = _planned(sample, request)
        return fit_across_partitions(dataset, request, *_run_until_settled(plan, request), plan)


def _planned(variables: Sequence[Variable], request: Request) -> ChainPlan:
    design = Design(variables)
    return tailored(ChainPlan(design, Planner(design, request).sweep()), request)


def _run_until_settled(plan: ChainPlan, request: Request) -> tuple[Outcome, list[ColumnParameters]]:
    attempts = _attempts(request.options.sweeps, plan)
    for sweeps in attempts:
        outcome, unsettled, parameters = run_chains_once(plan, sweeps, request)
        if not unsettled:
            break
        if sweeps != attempts[-1]:
            request.events.note(
                "more_sweeps",
                f"The chains for {listed(unsettled)} had not settled after {sweeps} sweeps, "
                f"so all were run again with {attempts[-1]}.",
            )
    if unsettled:
        request.events.warn(
            "not_converged",
            f"The chains for {listed(unsettled)} had not settled after {sweeps} sweeps. Raise "
            f"`sweeps` to {4 * sweeps}, or `exclude` predictors that nearly determine them.",
        )
    trial = rehearse(plan, request) if request.holds_trial else None
    return replace(outcome, converged=not unsettled, trial=trial), parameters


def _attempts(asked: int | None, plan: ChainPlan) -> tuple[int, ...]:
    """The numbers of sweeps to try, in turn."""
    if asked or len(plan.visits) == 1:
        return (asked or 1,)
    usual = _SWEEPS_FROM_A_NORMAL_START if plan.start else _DEFAULT_SWEEPS
    return usual if len(plan.visits) <= MOST_VISITS_TO_REPEAT else usual[:1]


def _run_chain(
    plan: ChainPlan,
    sweeps: int,
    rng: np.random.Generator,
    request: Request,
    tick: Callable[[], None],
) -> ChainResult:
    return plan.chain(request, rng).run(plan.visits, sweeps, tick, opening=plan.opening)


def run_chains_once(
    plan: ChainPlan, sweeps: int, request: Request
) -> tuple[Outcome, list[str], list[ColumnParameters]]:
    """The outcome, the columns whose chains had not settled, and each chain's last parameters."""
    design, visits = plan.design, plan.visits
    cells = len(design.variables[0].values) * len(design.owners)
    work = partial(_run_chain, plan, sweeps)
    chains = request.each(work, request.generators(), cells, sweeps * len(visits))
    traces, unsettled = [], []
    for name, variable in {visit.variable.name: visit.variable for visit in visits}.items():
        history = np.array([chain.history[name] for chain in chains])
        means = history[..., 0]
        traces.append(Trace(name, as_tuples(means), r_hat(means[:, sweeps // 2 :])))
        if len(visits) > 1 and not has_settled(variable, history):
            unsettled.append(name)
    models = {visit.variable.name: visit.model for visit in visits}
    draws = [chain.draws for chain in chains]
    outcome = Outcome(draws, models, True, tuple(traces), {"sweeps": sweeps})
    return outcome, unsettled, [chain.fitted for chain in chains]
