"""The additive model, for a two-way layout whose columns share a unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.em_algorithm import EmResult, run_em
from mdcore.events import EventLog
from mdcore.imputation.best_values import inside_bounds
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.methods.single.mean import FittedConstants
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.imputation.traits import MethodTraits, ModelTraits
from mdcore.numeric.arrays import Floats, side_by_side


@dataclass(frozen=True)
class FittedAdditive(FittedImputer, tag="additive"):
    column_means: Mapping[str, float]  # Of the completed table, on each variable's own scale.
    others: FittedConstants

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        """A row's effect is how far its observed cells lie from their columns' means."""
        layout, draws = _layout(rows.variables), self.others.for_gaps_of(rows.variables)
        unit = max((variable.scale for variable in layout), default=1.0)
        total = seen = np.zeros(len(rows.variables[0].values))
        for v in layout:
            total = total + np.nan_to_num(v.values - self.column_means[v.name]) * (v.scale / unit)
            seen = seen + ~v.mask
        effects = total / np.maximum(seen, 1)
        for v in incomplete(layout):
            values = self.column_means[v.name] + effects[v.missing] * (unit / v.scale)
            draws[v.name] = inside_bounds(v, values, rows.events)
        return draws


class Additive(Imputer):
    """EM for y = μ + row effect + column effect (Healy and Westmacott 1956).

    1. Fill each gap with its row's mean + its column's mean − the grand mean, of observed cells.
    2. Take those means again from the completed table, and repeat until the fills settle.
    """

    traits = MethodTraits(is_single=True)
    own_models: ClassVar[Mapping[str, ModelTraits]] = {"additive": ModelTraits()}

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        layout, others = _layout(variables), _other_columns(variables, request.events)
        draws, converged = others.for_gaps_of(variables), True
        if incomplete(layout):
            completed, converged = _complete(layout, request)
            for variable in incomplete(layout):
                values = completed[variable.name][variable.missing]
                draws[variable.name] = inside_bounds(variable, values, request.events)
        return Outcome([draws], {n: others.models.get(n, "additive") for n in draws}, converged)

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedAdditive:
        layout, others = _layout(variables), _other_columns(variables, request.events)
        completed = _complete(layout, request)[0] if layout else {}
        means = {name: float(values.mean()) for name, values in completed.items()}
        return FittedAdditive(dict.fromkeys(means, "additive") | others.models, means, others)


def _layout(variables: Sequence[Variable]) -> list[Variable]:
    return [v for v in variables if not v.is_category and not v.is_time]


def _other_columns(variables: Sequence[Variable], events: EventLog) -> FittedConstants:
    """A category gets its mode, and a time its mean, which is 0 on its standardised scale."""
    others = [v for v in variables if v.is_category or v.is_time]
    models = {v.name: "mode" if v.is_category else "mean" for v in others}
    for name in (variable.name for variable in incomplete(others)):
        message = f"The additive model takes only numbers, so {name} gets its {models[name]}."
        events.note("outside_additive_model", message, name)
    values = {v.name: float(v.level_counts.argmax()) if v.is_category else 0.0 for v in others}
    return FittedConstants(models, values, {})


def _complete(layout: Sequence[Variable], request: Request) -> tuple[dict[str, Floats], bool]:
    """Each variable's values with their gaps filled, and whether the fills settled."""
    unit, events, converged = max(variable.scale for variable in layout), request.events, True
    if unit > 10 * min(variable.scale for variable in layout):
        message = "The numbers' spreads differ over tenfold. `additive` needs a shared unit."
        events.warn("mixed_units", message)
    # Column effects absorb the centres, except in the first step.
    centres = np.array([variable.centre / unit for variable in layout])
    offsets = centres - centres.mean()
    cells = side_by_side([v.values * (v.scale / unit) for v in layout]) + offsets
    if incomplete(layout):
        result = _fit(cells, request)
        cells[np.isnan(cells)], converged = result.parameters, result.converged
    if not converged:
        events.warn("not_converged", "The fills had not settled. Raise `max_iterations`.")
    columns = zip(layout, (cells - offsets).T, strict=True)
    return {v.name: column * (unit / v.scale) for v, column in columns}, converged


def _fit(cells: Floats, request: Request) -> EmResult:
    gaps, grand = np.isnan(cells), np.nanmean(cells)
    seen = (~gaps).sum(axis=1)
    by_row = np.where(seen > 0, np.nansum(cells, axis=1) / np.maximum(seen, 1), grand)
    first = (by_row[:, None] + np.nanmean(cells, axis=0) - grand)[gaps]
    filled = cells.copy()

    def refit(fills: Floats) -> tuple[Floats, float]:
        filled[gaps] = fills
        rows = np.where(seen > 0, filled.mean(axis=1) - filled.mean(), 0)
        fitted = rows[:, None] + filled.mean(axis=0)
        return fitted[gaps], -float(np.square(fitted - filled)[~gaps].sum())

    options = request.options
    return run_em(
        refit,
        lambda fills: fills,
        first,
        tolerance=options.tolerance,
        max_iterations=options.max_iterations - 1,
        accelerate=True,
    )
