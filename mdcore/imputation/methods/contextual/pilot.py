"""The pilot chain, which chooses the form of each column's model for all imputations."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models.boosting.folds import FEWEST_GAPS
from mdcore.imputation.context import Context
from mdcore.imputation.methods.contextual.category_model import (
    MOST_LEVELS,
    CategoryModel,
    plan_category,
)
from mdcore.imputation.methods.contextual.context_model import ContextModel, Fitting, Placement
from mdcore.imputation.methods.contextual.group_model import GroupModel, plan_group
from mdcore.imputation.methods.contextual.number_model import NumberModel, plan_number
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.related_variables import RelatedVariable, find_related
from mdcore.imputation.methods.contextual.row_model import RowModel, plan_row
from mdcore.imputation.methods.contextual.scope import (
    LARGE_TABLE,
    ScopedModel,
    scope_for,
    study_scope,
    without_idle_categories,
)
from mdcore.imputation.methods.contextual.seasons import Timing
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.noise import Noise, StreamNoise
from mdcore.numeric.threads import in_threads

_SWEEPS = 5
_FEWEST_OBSERVED = 8
_MANY_ROWS = 10_000
_MOST_BOOSTED = 10

Models = Mapping[str, ContextModel]


class Plan(NamedTuple):
    rows: PlacedRows
    related: Sequence[RelatedVariable]
    opening: Models  # For the first sweep, in its order.
    later: Models
    sweeps: int


def placed(
    variables: Sequence[Variable],
    context: Context,
    timing: Timing | None,
    related: Sequence[RelatedVariable],
    fitted: int,
) -> PlacedRows:
    rows = PlacedRows({variable.name: variable for variable in variables}, context, timing, fitted)
    extra = [own.variable(rows) for own in related]
    return PlacedRows({v.name: v for v in [*variables, *extra]}, context, timing, fitted)


def plan_chain(variables: Sequence[Variable], request: Request, for_new_rows: bool) -> Plan:
    """New rows may have a gap in any column, so for them every column gets a model."""
    context, count = request.context, len(variables[0].values)
    assert context is not None
    timing, targets = Timing.of(context), variables if for_new_rows else incomplete(variables)
    related = find_related(placed(variables, context, timing, (), count), targets)
    rows = placed(variables, context, timing, related, count)
    fitting = Fitting(Filling(rows), request.options, request.generators(1)[0], request.events)
    fitting = replace(fitting, may_narrow=not for_new_rows)
    # Keys and what belongs to a whole group come first, since the rows' own columns follow them.
    targets = sorted(
        targets,
        key=lambda v: (v.name not in rows.keys, v.name not in context.owners, len(v.missing)),
    )
    quiet = replace(fitting, events=EventLog())
    opening: dict[str, ContextModel] = {}
    for variable in (rows.variables[own.name] for own in related):
        if for_new_rows or len(variable.missing):
            model = _new_model(replace(quiet, may_narrow=False), variable, ())
            model = replace(model, is_common=True) if isinstance(model, NumberModel) else model
            opening[variable.name] = _tuned_and_drawn(quiet, model, tries_trees=False)

    def allowed(target: Variable, later: Sequence[Variable]) -> set[str]:
        barred = {v.name for v in variables if v is not target and not target.may_use(v)}
        if not context.time_predicts(target):
            barred = {own.column for own in related}
        unready = {v.name for v in later} | {own.name for own in related if own.column in barred}
        return set(rows.variables) - unready

    if len(targets) == 1:  # There is nothing to iterate.
        model = _new_model(fitting, targets[0], allowed(targets[0], ()))
        only = {model.target: _tuned_and_drawn(fitting, model, tries_trees=True)}
        return Plan(rows, related, opening | only, only, 1)
    for place, variable in enumerate(targets):
        model = _new_model(quiet, variable, allowed(variable, targets[place:]))
        opening[variable.name] = _tuned_and_drawn(quiet, model, tries_trees=False)
    fitting = replace(fitting, may_iterate=True)
    later = _side_by_side(
        fitting, targets, lambda own, v: _new_model(own, v, allowed(v, ())).tuned(own, False)
    )
    boosted = _worth_trees(targets, later, fitting)
    # Among many rows, a model without trees gains too little from the better fills.
    again = [v for v in targets if v.name in boosted or len(v.observed) < _MANY_ROWS]
    later |= _side_by_side(
        fitting, again, lambda own, v: later[v.name].tuned(own, v.name in boosted)
    )
    return Plan(rows, related, opening, later, max(request.options.sweeps or _SWEEPS, 2))


def _side_by_side(
    fitting: Fitting, targets: Sequence[Variable], tune: Callable[[Fitting, Variable], ContextModel]
) -> dict[str, ContextModel]:
    """Tune a model for each target on the same fills, and then draw from them in turn."""
    filling, rng = fitting.filling, fitting.rng
    fittings = [replace(fitting, rng=own) for own in rng.spawn(len(targets))]
    pairs = list(zip(fittings, targets, strict=True))
    models = in_threads(lambda pair: tune(*pair), pairs, filling.matrix.size)
    for model in models:
        draw_into(filling, model, StreamNoise(rng, filling.rows.count))
    return {model.target: model for model in models}


def _worth_trees(targets: Sequence[Variable], models: Models, fitting: Fitting) -> set[str]:
    """Trees cost more than all the rest, so in a wide table only the gappiest columns try them."""
    # A model for new rows has no gaps to go by.
    fewest = FEWEST_GAPS * fitting.may_narrow
    able = [v for v in targets if models[v.name].takes_trees and len(v.missing) >= fewest]
    if len(able) > _MOST_BOOSTED:
        fitting.events.note(
            "trees_capped",
            f"Boosted trees were tried only for the {_MOST_BOOSTED} columns with the most gaps.",
        )
    return {v.name for v in sorted(able, key=lambda v: -len(v.missing))[:_MOST_BOOSTED]}


def _tuned_and_drawn(fitting: Fitting, model: ContextModel, tries_trees: bool) -> ContextModel:
    model = model.tuned(fitting, tries_trees)
    draw_into(fitting.filling, model, StreamNoise(fitting.rng, fitting.filling.rows.count))
    return model


def _new_model(fitting: Fitting, target: Variable, names: Collection[str]) -> ContextModel:
    rows = fitting.filling.rows
    may_narrow = fitting.may_narrow and rows.count > LARGE_TABLE
    if (owner := rows.context.owners.get(target.name)) is not None:
        placement = Placement(owner, False, [])
        if not (scope := scope_for(fitting, target, placement) if may_narrow else None):
            return plan_group(fitting, target, names, owner)
        own = scope.placed.variables[target.name]
        return ScopedModel(
            target.name, scope, plan_group(scope.narrowed(fitting), own, names, owner)
        )
    is_named = (target.options.model or fitting.options.model) not in (None, "auto")
    present = np.count_nonzero(target.level_counts) if target.is_category else 2
    most = min(MOST_LEVELS, max(len(target.observed) // 2, 10))
    if is_named or not 1 < present <= most or len(target.observed) < _FEWEST_OBSERVED:
        model: RowModel | CategoryModel | NumberModel = plan_row(fitting, target, names)
    elif target.is_category:
        model = plan_category(fitting, target, names)
    elif may_narrow and not rows.context.is_series:
        study, names = study_scope(fitting, target), without_idle_categories(fitting, target, names)
        own = study.placed.variables[target.name]
        model = plan_number(study.narrowed(fitting), own, names, rows)
    else:
        model = plan_number(fitting, target, names)
    scope = scope_for(fitting, target, placement_of(model)) if may_narrow else None
    return ScopedModel(target.name, scope, model) if scope else model


def placement_of(model: ContextModel) -> Placement:
    if isinstance(model, GroupModel):
        return Placement(model.grouping, False, [])
    assert isinstance(model, NumberModel | RowModel | CategoryModel)
    return model.terms.placement if isinstance(model, NumberModel) else model.placement


def draw_into(filling: Filling, model: ContextModel, noise: Noise, start: int = 0) -> Draw:
    """Draw the target's gaps from row `start` on."""
    gaps = filling.rows.variables[model.target].missing
    if not (wanted := gaps >= start).any():
        return Draw(np.zeros(0))
    draw = model.draw(filling, noise).only(wanted)
    filling.put(model.target, gaps[wanted], draw.values)
    return draw
