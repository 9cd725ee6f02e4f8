"""The rows that one column of a saved model works on, so that its work follows the new gaps."""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw
from mdcore.imputation.methods.contextual.context_model import ContextModel
from mdcore.imputation.methods.contextual.number_model import NumberModel
from mdcore.imputation.methods.contextual.pilot import placement_of
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.methods.contextual.scope import (
    MOST_KEPT,
    Scope,
    ScopedModel,
    with_companions,
)
from mdcore.numeric.arrays import Bools, Ints


@dataclass(frozen=True)
class _AmongNewGaps(ScopedModel):
    """Its draws stand for all of the column's gaps, and are NaN in those that it leaves out."""

    gaps: Ints

    def _renumbered(self, draw: Draw) -> Draw:
        own = self.scope.rows[self.scope.placed.variables[self.target].missing]
        places = np.searchsorted(self.gaps, own)
        values, donors = np.full(len(self.gaps), np.nan), np.full(len(self.gaps), -1)
        values[places], donors[places] = draw.values, -1 if draw.donors is None else draw.donors
        return Draw(values, None if draw.donors is None else donors)


def among_new_gaps(filling: Filling, model: ContextModel) -> ContextModel:
    rows, placement = filling.rows, placement_of(model)
    target, is_fitted = rows.variables[model.target], np.arange(rows.count) < rows.fitted
    is_gap = target.mask & ~is_fitted
    # If a row's group is itself drawn, any group may turn out to be needed.
    if not is_gap.any() or any(filling.is_drawn(own, model.target) for own in placement.all):
        return model
    is_kept = with_companions(filling, target, placement, is_gap)
    if isinstance(model, NumberModel) and not placement.is_timed:
        is_kept = _without_silent_rows(filling, placement.main, is_gap, is_kept)
    else:  # These models look for their donors among the fitted rows.
        is_kept |= is_fitted
    if is_kept.mean() > MOST_KEPT:
        return model
    scope = Scope.of(rows, np.flatnonzero(is_kept))
    donors = {model.target: target.values[: rows.fitted]}
    placed = replace(scope.placed, fitted=int(is_kept[: rows.fitted].sum()), donors=donors)
    return _AmongNewGaps(model.target, replace(scope, placed=placed), model, target.missing)


def _without_silent_rows(
    filling: Filling, main: int | None, is_gap: Bools, is_kept: Bools
) -> Bools:
    """Of the fitted rows, those that speak for a gap's group or give it its random numbers."""
    rows = filling.rows
    codes, is_kept = rows.codes(main), is_kept.copy()
    is_first = np.zeros(rows.count, dtype=bool)
    is_first[np.unique(codes, return_index=True)[1]] = True
    is_touched = (codes >= 0) & np.isin(codes, codes[is_gap])
    is_kept[: rows.fitted] = (is_touched & rows.has_say(main))[: rows.fitted]
    return np.asarray(is_kept | (is_touched & is_first))
