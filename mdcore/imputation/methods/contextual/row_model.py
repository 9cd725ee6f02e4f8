"""An ordinary column model, with means over the row's companions as more predictors."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.column_model import (
    FittedColumn,
)
from mdcore.imputation.methods.chained.planning import choose_model
from mdcore.imputation.methods.contextual.cases import MOST_PREDICTORS, Cases
from mdcore.imputation.methods.contextual.context_model import (
    ContextModel,
    Fitting,
    Placement,
    companion_means,
    predictor_columns,
    residuals_of,
)
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.numeric.arrays import Floats, Ints
from mdcore.numeric.noise import Noise

_SUMMARISED_LEVELS = 6


@dataclass(frozen=True)
class RowModel(ContextModel, tag="column of a row"):
    """For a model that the user named, and for a category with too many levels for any other.

    Such a category takes a companion's level as often as companions share theirs.
    """

    model: str
    placement: Placement
    columns: Ints
    copied_share: float
    fitted: FittedColumn | None = None

    @property
    def label(self) -> str:
        return self.model

    def tuned(self, fitting: Fitting, tries_trees: bool) -> "RowModel":
        return replace(self, fitted=None).redrawn(fitting)

    def redrawn(self, fitting: Fitting) -> "RowModel":
        return replace(
            self, fitted=self._cases(fitting.filling).fit(self.model, fitting, self.fitted)
        )

    def draw(self, filling: Filling, noise: Noise) -> Draw:
        assert self.fitted
        target, draw = (
            filling.rows.variables[self.target],
            self._cases(filling).draw(self.fitted, noise),
        )
        if not self.copied_share:
            return draw
        own = noise.of(target.missing)
        companions = _companions(filling, target, self.placement, target.missing, own.uniform())
        is_copied = (companions >= 0) & (own.uniform() < self.copied_share)
        return Draw(np.where(is_copied, target.values[companions], draw.values))

    def _cases(self, filling: Filling) -> Cases:
        rows = filling.rows
        target, placement = rows.variables[self.target], self.placement
        seen, parts = placement.seen(rows, target), [filling.matrix[:, self.columns]]
        for values in target.features(target.values)[:_SUMMARISED_LEVELS]:
            values = np.nan_to_num(values)
            if placement.main is not None or placement.is_timed:
                track = placement.track(filling, target)
                means = companion_means(track, values, seen, placement.is_timed)
                parts.append(means[:, int(placement.main is None) :])
            parts += (
                companion_means(filling.track(own, target), values, seen & rows.has_say(own), False)
                for own in placement.others
            )
        parts += rows.calendar(target).values()
        return Cases(target, np.concatenate(parts, axis=1), np.arange(rows.count), rows.fitted)


def _companions(
    filling: Filling, target: Variable, placement: Placement, rows: Ints, uniforms: Floats
) -> Ints:
    """For each row, a neighbour in time or else another row of its group. -1 if it has none."""
    track = placement.track(filling, target)
    seen, places = placement.seen(filling.rows, target)[track.order], track.places[rows]
    if placement.is_timed:
        before, after = (own[places] for own in track.neighbours(seen))
        is_before = (after < 0) | ((before >= 0) & (uniforms * (after - before) < after - places))
        found = np.where(is_before, before, after)
    else:
        offered = np.append(np.flatnonzero(seen), -1)
        groups = track.groups[offered[:-1]]
        first, last = (
            np.searchsorted(groups, track.groups[places], side) for side in ("left", "right")
        )
        count = last - first - seen[places]
        picks = first + (uniforms * count).astype(np.int64)
        picks = np.where(count > 0, picks, -1)
        found = offered[picks + (seen[places] & (offered[picks] >= places))]
    return np.where(found >= 0, track.order[found], -1)


def plan_row(fitting: Fitting, target: Variable, names: Collection[str]) -> RowModel:
    filling, seen = fitting.filling, target.observed
    columns = predictor_columns(fitting, target, names, MOST_PREDICTORS)
    response = np.nan_to_num(target.values)
    if target.is_category:  # Any numbers will do, so long as equal levels get equal ones.
        response = np.sin(response * 1e3)
    left = residuals_of(filling.matrix[:, columns], response, ~target.mask)
    placement, share = Placement.best(filling, target, left), 0.0
    if target.levels > _SUMMARISED_LEVELS:
        found = _companions(filling, target, placement, seen, fitting.rng.random(len(seen)))
        same = np.sum((target.values[found] == target.values[seen])[found >= 0])
        chance = float(target.level_shares @ target.level_shares)
        share = max((same / (np.count_nonzero(found >= 0) + 1) - chance) / (1 - chance + 1e-9), 0)
    model = choose_model(target, fitting.options.model, fitting.events)
    return RowModel(target.name, model, placement, columns, float(share))
