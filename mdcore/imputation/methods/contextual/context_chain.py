"""Chained equations with context.

1. A pilot chain chooses the form of each column's model: its power, its groups, its terms.
2. Each imputation has a chain of its own. The first sweep draws each column from the columns before
   it, so that no random start has to be forgotten. Later sweeps use all the others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import listed
from mdcore.imputation.best_values import BestValues
from mdcore.imputation.diagnostics import as_tuples, r_hat
from mdcore.imputation.holdout.hiding import series_order
from mdcore.imputation.imputer import Imputer
from mdcore.imputation.methods.chained.settling import (
    MOST_VISITS_TO_REPEAT,
    drifts,
    negligible_move,
)
from mdcore.imputation.methods.contextual.context_model import Fitting
from mdcore.imputation.methods.contextual.fitted_context import FittedContext
from mdcore.imputation.methods.contextual.pilot import Models, Plan, draw_into, plan_chain
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.result import Trace
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.noise import StreamNoise

# As a share of the rows. So few fills hardly move the others, and are drawn first and last only.
_FEW_GAPS = 0.003
_FEW_SHARED = 0.15


class _Result(NamedTuple):
    draws: dict[str, Draw]
    means: dict[str, list[float]]  # Of the fills, after each sweep.
    opening: Models
    later: Models


class ContextChain(Imputer):
    """What `mice` and `monotone` become when the request has a context."""

    traits = MethodTraits()
    own_models = {  # noqa: RUF012
        name: ModelTraits(selects_predictors=True, keeps_decimals=True)
        for name in ("multilevel", "series")
    }

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        context, order = request.context, np.arange(len(variables[0].values))
        if context and context.is_series:  # Models read a series much faster if it is in order.
            order = series_order(context, len(order))
            variables = [variable.holding(variable.values[order]) for variable in variables]
            request = request.for_rows(order)
        plan, results, converged = _run_until_settled(variables, request, for_new_rows=False)
        traces = []
        for name in plan.later:
            means = np.array([result.means[name] for result in results])
            traces.append(Trace(name, as_tuples(means), r_hat(means[:, plan.sweeps // 2 :])))
        draws = [
            {n: result.draws[n].back_in_order(plan.rows.variables[n], order) for n in plan.later}
            for result in results
        ]
        labels = {name: model.label for name, model in plan.later.items()}
        return Outcome(draws, labels, converged, tuple(traces), {"sweeps": plan.sweeps})

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedContext:
        plan, results, _ = _run_until_settled(variables, request.for_draws(), for_new_rows=True)
        return FittedContext(
            models={name: model.label for name, model in plan.later.items()},
            donors=variables,
            context=plan.rows.context,
            timing=plan.rows.timing,
            related=plan.related,
            opening=[result.opening for result in results],
            later=[result.later for result in results],
            donor_fills=[{n: own.values for n, own in result.draws.items()} for result in results],
            sweeps=plan.sweeps,
            seed=int(request.generators(1)[0].integers(2**31)),
            gives_best_values=request.options.best_value,
        )


def _run_until_settled(
    variables: Sequence[Variable], request: Request, for_new_rows: bool
) -> tuple[Plan, list[_Result], bool]:
    plan = plan_chain(variables, request, for_new_rows)
    results, moving = _run_all(plan, request)
    if moving and not request.options.sweeps and len(plan.later) <= MOST_VISITS_TO_REPEAT:
        request.events.note(
            "more_sweeps",
            f"The chains for {listed(moving)} had not settled after {plan.sweeps} sweeps, so all "
            f"were run again with {4 * plan.sweeps}.",
        )
        plan = plan._replace(sweeps=4 * plan.sweeps)
        results, moving = _run_all(plan, request)
    if moving:
        request.events.warn(
            "not_converged",
            f"The chains for {listed(moving)} had not settled after {plan.sweeps} sweeps. Raise "
            f"`sweeps` to {4 * plan.sweeps}, or `exclude` predictors that nearly determine them.",
        )
    return plan, results, not moving


def _run_all(plan: Plan, request: Request) -> tuple[list[_Result], list[str]]:
    """The chains, and the columns whose mean fills still move one way in their second halves.

    The chains need not agree: each draws a long outage once, and later sweeps only refine it.
    """
    cells = plan.rows.count * len(plan.rows.variables)
    results = request.each(partial(_run, plan), request.generators(), cells, plan.sweeps)
    moving = []
    for name in plan.later if plan.sweeps > 3 else ():
        means = np.array([own.means[name][(plan.sweeps - 2) // 2 :] for own in results])
        variable = plan.rows.variables[name]
        if len(variable.missing) and drifts(means, negligible_move(variable)):
            moving.append(name)
    return results, moving


def _run(
    plan: Plan, rng: np.random.Generator, request: Request, tick: Callable[[], None]
) -> _Result:
    fitting = Fitting(Filling(plan.rows), request.options, rng, request.events)
    result = _Result({}, {name: [] for name in plan.later}, {}, {})
    opening, later, best = dict(plan.opening), dict(plan.later), BestValues()
    # A gap that is its row's only one gains nothing from a second draw under the same parameters.
    shared = {name: plan.rows.gap_counts[plan.rows.variables[name].missing] > 1 for name in later}
    alone = {name for name, own in shared.items() if own.sum() < _FEW_SHARED * len(own)}
    for sweep in range(plan.sweeps):
        models = later if sweep else opening
        for name, model in models.items():
            gaps = len(plan.rows.variables[name].missing)
            is_end = sweep in (0, plan.sweeps - 1)
            # Parameters follow the other columns' fills only slightly, so they last two sweeps.
            is_fitted = is_end or (plan.sweeps - sweep) % 2
            has_few = gaps < _FEW_GAPS * plan.rows.count
            if not is_end and (has_few or (not is_fitted and name in alone)):
                result.means[name].append(result.means[name][-1])
                continue
            if is_fitted:
                models[name] = model.redrawn(fitting)
            noise = StreamNoise(rng, plan.rows.count)
            if request.options.best_value and name in plan.later and 2 * sweep + 1 >= plan.sweeps:
                found = models[name].best(fitting.filling, noise)
                best.add(plan.rows.variables[name], np.arange(gaps), found, None)
            result.draws[name] = draw = draw_into(fitting.filling, models[name], noise)
            result.means.get(name, []).append(float(draw.values.sum()) / max(len(draw.values), 1))
        tick()
    result.draws.update(best.draws())
    return result._replace(opening=opening, later=later if plan.sweeps > 1 else {})
