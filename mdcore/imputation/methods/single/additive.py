"""The additive model, for a two-way layout whose columns share a unit."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.em_algorithm import EmResult, run_em
from mdcore.imputation.best_values import inside_bounds, modal_level
from mdcore.imputation.imputer import Outcome, Request, incomplete
from mdcore.numeric.arrays import Floats, side_by_side


def additive(variables: Sequence[Variable], request: Request) -> Outcome:
    """EM for y = μ + row effect + column effect (Healy and Westmacott 1956).

    1. Fill each gap with its row's mean + its column's mean − the grand mean, of observed cells.
    2. Take those means again from the completed table, and repeat until the fills settle.
    """
    layout = [v for v in variables if not v.is_category and not v.is_time]
    draws, converged, events = {}, True, request.events
    if incomplete(layout):
        unit = max(variable.scale for variable in layout)
        if unit > 10 * min(variable.scale for variable in layout):
            message = "The numbers' spreads differ over tenfold. `additive` needs a shared unit."
            events.warn("mixed_units", message)
        # Column effects absorb the centres, except in the first step.
        centres = np.array([variable.centre / unit for variable in layout])
        offsets = centres - centres.mean()
        cells = side_by_side([v.values * (v.scale / unit) for v in layout]) + offsets
        result = _fit(cells, request)
        cells[np.isnan(cells)], converged = result.parameters, result.converged
        for v, column in zip(layout, (cells - offsets).T, strict=True):
            if len(v.missing):
                draws[v.name] = inside_bounds(v, column[v.missing] * (unit / v.scale), events)
    if not converged:
        events.warn("not_converged", "The fills had not settled. Raise `max_iterations`.")
    models = dict.fromkeys(draws, "additive")
    for variable in incomplete(variables):
        if (name := variable.name) not in draws:
            models[name] = "mode" if variable.is_category else "mean"
            draws[name] = (
                modal_level(variable)
                if variable.is_category
                else Draw(np.zeros(len(variable.missing)))
            )
            message = f"The additive model takes only numbers, so {name} gets its {models[name]}."
            events.note("outside_additive_model", message, name)
    return Outcome([draws], models, converged)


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
