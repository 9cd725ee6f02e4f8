"""The pilot chain, which chooses the form of each column's model for all imputations."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.context import Context
from mdcore.imputation.methods.contextual.category_model import MOST_LEVELS, plan_category
from mdcore.imputation.methods.contextual.context_model import ContextModel, Fitting
from mdcore.imputation.methods.contextual.group_model import plan_group
from mdcore.imputation.methods.contextual.number_model import NumberModel, plan_number
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.related_variables import RelatedVariable, find_related
from mdcore.imputation.methods.contextual.row_model import plan_row
from mdcore.imputation.methods.contextual.seasons import Timing
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.noise import Noise, StreamNoise

_SWEEPS = 5
_FEWEST_OBSERVED = 8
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
    # Keys and what belongs to a whole group come first, since the rows' own columns follow them.
    targets = sorted(
        targets,
        key=lambda v: (v.name not in rows.keys, v.name not in context.owners, len(v.missing)),
    )
    quiet = replace(fitting, events=EventLog())
    opening: dict[str, ContextModel] = {}
    for variable in (rows.variables[own.name] for own in related):
        if for_new_rows or len(variable.missing):
            model = _new_model(quiet, variable, ())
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
    later = {
        v.name: _tuned_and_drawn(fitting, _new_model(fitting, v, allowed(v, ())), tries_trees=False)
        for v in targets
    }
    boosted = _worth_trees(targets, later, fitting)
    later = {name: _tuned_and_drawn(fitting, own, name in boosted) for name, own in later.items()}
    return Plan(rows, related, opening, later, max(request.options.sweeps or _SWEEPS, 2))


def _worth_trees(targets: Sequence[Variable], models: Models, fitting: Fitting) -> set[str]:
    """Trees cost more than all the rest, so in a wide table only the gappiest columns try them."""
    able = [variable for variable in targets if models[variable.name].takes_trees]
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
    if (owner := rows.context.owners.get(target.name)) is not None:
        return plan_group(fitting, target, names, owner)
    is_named = (target.options.model or fitting.options.model) not in (None, "auto")
    present = np.count_nonzero(target.level_counts) if target.is_category else 2
    most = min(MOST_LEVELS, max(len(target.observed) // 2, 10))
    if is_named or not 1 < present <= most or len(target.observed) < _FEWEST_OBSERVED:
        return plan_row(fitting, target, names)
    return (plan_category if target.is_category else plan_number)(fitting, target, names)


def draw_into(filling: Filling, model: ContextModel, noise: Noise, start: int = 0) -> Draw:
    """Draw the target's gaps from row `start` on."""
    gaps = filling.rows.variables[model.target].missing
    if not (wanted := gaps >= start).any():
        return Draw(np.zeros(0))
    draw = model.draw(filling, noise).only(wanted)
    filling.put(model.target, gaps[wanted], draw.values)
    return draw
