"""Chained equations with context.

1. A pilot chain chooses the form of each column's model: its power, its groups, its terms.
2. Each imputation has a chain of its own. The first sweep draws each column from the columns before
   it, so that no random start has to be forgotten. Later sweeps use all the others.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog, listed
from mdcore.imputation.context import Context
from mdcore.imputation.diagnostics import as_tuples, r_hat
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.methods.chained.settling import drifts, negligible_move
from mdcore.imputation.methods.contextual.borrowed_models import plan_group, plan_row
from mdcore.imputation.methods.contextual.category_model import MOST_LEVELS, plan_category
from mdcore.imputation.methods.contextual.context_model import ContextModel, Fitting
from mdcore.imputation.methods.contextual.number_model import NumberModel, plan_number
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.related_series import Companion, find_companions
from mdcore.imputation.methods.contextual.seasons import Timing
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.result import Trace
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.arrays import Floats
from mdcore.numeric.noise import Noise, RowNoise, StreamNoise, scrambled

_SWEEPS = 5
_FEWEST_OBSERVED = 8

Models = Mapping[str, ContextModel]


class _Plan(NamedTuple):
    rows: PlacedRows
    companions: Sequence[Companion]
    opening: Models  # For the first sweep, in its order.
    later: Models
    sweeps: int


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
        plan, results, converged = _run_until_settled(variables, incomplete(variables), request)
        traces = []
        for name in plan.later:
            means = np.array([result.means[name] for result in results])
            traces.append(Trace(name, as_tuples(means), r_hat(means[:, plan.sweeps // 2 :])))
        draws = [{name: result.draws[name] for name in plan.later} for result in results]
        labels = {name: model.label for name, model in plan.later.items()}
        return Outcome(draws, labels, converged, tuple(traces), {"sweeps": plan.sweeps})

    def fit(self, variables: Sequence[Variable], request: Request) -> "FittedContext":
        plan, results, _ = _run_until_settled(variables, variables, request)
        return FittedContext(
            models={name: model.label for name, model in plan.later.items()},
            donors=variables,
            context=plan.rows.context,
            timing=plan.rows.timing,
            companions=plan.companions,
            opening=[result.opening for result in results],
            later=[result.later for result in results],
            donor_fills=[{n: own.values for n, own in result.draws.items()} for result in results],
            sweeps=plan.sweeps,
            seed=int(request.generators(1)[0].integers(2**31)),
        )


def _placed(
    variables: Sequence[Variable],
    context: Context,
    timing: Timing | None,
    companions: Sequence[Companion],
    fitted: int,
) -> PlacedRows:
    rows = PlacedRows({variable.name: variable for variable in variables}, context, timing, fitted)
    extra = [own.variable(rows) for own in companions]
    return PlacedRows({v.name: v for v in [*variables, *extra]}, context, timing, fitted)


def _plan(variables: Sequence[Variable], targets: Sequence[Variable], request: Request) -> _Plan:
    context, count = request.context, len(variables[0].values)
    assert context is not None
    timing = Timing.of(context)
    companions = find_companions(_placed(variables, context, timing, (), count), targets)
    rows = _placed(variables, context, timing, companions, count)
    fitting = Fitting(Filling(rows), request.options, request.generators(1)[0], request.events)
    # Keys and what belongs to a whole group come first, since the rows' own columns follow them.
    targets = sorted(
        targets,
        key=lambda v: (v.name not in rows.keys, v.name not in context.owners, len(v.missing)),
    )
    is_for_new_rows = len(targets) > len(incomplete(targets))
    extra = [rows.variables[own.name] for own in companions]
    first = [*(extra if is_for_new_rows else incomplete(extra)), *targets]
    ready, opening = set(rows.variables) - {variable.name for variable in first}, {}
    for variable in first:
        is_extra = variable.name not in {target.name for target in targets}
        model = _new_model(replace(fitting, events=EventLog()), variable, () if is_extra else ready)
        model = (
            replace(model, is_common=True) if is_extra and isinstance(model, NumberModel) else model
        )
        opening[variable.name] = model = model.tuned(fitting, is_final=len(targets) == 1)
        _draw_into(fitting.filling, model, StreamNoise(fitting.rng, count))
        ready.add(variable.name)
    if len(targets) == 1:
        _new_model(fitting, targets[0], ready)  # For its events.
        return _Plan(rows, companions, opening, {targets[0].name: model}, 1)
    later: dict[str, ContextModel] = {}
    for is_final in (False, True):
        for variable in targets:
            model = later.get(variable.name) or _new_model(fitting, variable, ready)
            later[variable.name] = model = model.tuned(fitting, is_final)
            _draw_into(fitting.filling, model, StreamNoise(fitting.rng, count))
    return _Plan(rows, companions, opening, later, max(request.options.sweeps or _SWEEPS, 2))


def _new_model(fitting: Fitting, target: Variable, names: Collection[str]) -> ContextModel:
    rows = fitting.filling.rows
    if (owner := rows.context.owners.get(target.name)) is not None:
        return plan_group(fitting, target, names, owner)
    is_named = target.options.model or fitting.options.model
    present = np.count_nonzero(target.level_counts) if target.is_category else 2
    most = min(MOST_LEVELS, max(len(target.observed) // 2, 10))
    if is_named or not 1 < present <= most or len(target.observed) < _FEWEST_OBSERVED:
        return plan_row(fitting, target, names)
    return (plan_category if target.is_category else plan_number)(fitting, target, names)


def _draw_into(filling: Filling, model: ContextModel, noise: Noise, start: int = 0) -> Draw:
    """Draw the target's gaps from row `start` on."""
    gaps = filling.rows.variables[model.target].missing
    if not (wanted := gaps >= start).any():
        return Draw(np.zeros(0))
    draw = model.draw(filling, noise).only(wanted)
    filling.put(model.target, gaps[wanted], draw.values)
    return draw


def _run_until_settled(
    variables: Sequence[Variable], targets: Sequence[Variable], request: Request
) -> tuple[_Plan, list[_Result], bool]:
    plan = _plan(variables, targets, request)
    results, moving = _run_all(plan, request)
    if moving and not request.options.sweeps:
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


def _run_all(plan: _Plan, request: Request) -> tuple[list[_Result], list[str]]:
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
    plan: _Plan, rng: np.random.Generator, request: Request, tick: Callable[[], None]
) -> _Result:
    fitting = Fitting(Filling(plan.rows), request.options, rng, request.events)
    result = _Result({}, {name: [] for name in plan.later}, {}, {})
    opening, later = dict(plan.opening), dict(plan.later)
    for sweep in range(plan.sweeps):
        models = later if sweep else opening
        for name, model in models.items():
            if len(plan.rows.variables[name].missing) or sweep in (0, plan.sweeps - 1):
                models[name] = model.redrawn(fitting)
            noise = StreamNoise(rng, plan.rows.count)
            result.draws[name] = draw = _draw_into(fitting.filling, models[name], noise)
            result.means.get(name, []).append(float(draw.values.sum()) / max(len(draw.values), 1))
        tick()
    return result._replace(opening=opening, later=later if plan.sweeps > 1 else {})


@dataclass(frozen=True)
class FittedContext(FittedImputer, tag="chain with context"):
    """New rows are placed among the fitted ones. The last three have an entry an imputation."""

    donors: Sequence[Variable]
    context: Context
    timing: Timing | None
    companions: Sequence[Companion]
    sweeps: int
    seed: int
    opening: Sequence[Models]
    later: Sequence[Models]
    donor_fills: Sequence[Mapping[str, Floats]]

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        assert rows.context is not None
        fitted = len(self.donors[0].values)
        pairs = zip(self.donors, rows.variables, strict=True)
        variables = [old.holding(np.append(old.values, new.values)) for old, new in pairs]
        context = self.context.followed_by(rows.context)
        filling = Filling(_placed(variables, context, self.timing, self.companions, fitted))
        for variable in self.donors:
            filling.put(
                variable.name, variable.missing, self.donor_fills[imputation][variable.name]
            )
        # The fitted rows' numbers belong to the model, so a known group keeps its effect.
        seeds = np.append(np.arange(fitted, dtype=np.uint64), rows.noise.uniform().view(np.uint64))
        draws = {}
        extra = {own.name for own in self.companions}
        for sweep in range(self.sweeps):
            models = (self.later if sweep else self.opening)[imputation]
            for place, (name, model) in enumerate(models.items()):
                stream = np.random.SeedSequence(self.seed, spawn_key=(imputation, sweep, place))
                noise = RowNoise.seeded(scrambled(seeds), stream)
                draws[name] = _draw_into(filling, model, noise, 0 if name in extra else fitted)
        return {variable.name: draws[variable.name] for variable in incomplete(rows.variables)}
