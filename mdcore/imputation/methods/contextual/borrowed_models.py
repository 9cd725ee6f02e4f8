"""Columns that one of the ordinary column models fills, with the context as more predictors."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.column_models.column_model import (
    Donors,
    FittedColumn,
    Recipients,
    TrainingRows,
)
from mdcore.imputation.methods.chained.planning import Planner, choose_model
from mdcore.imputation.methods.contextual.context_model import (
    ContextModel,
    Fitting,
    Placement,
    companion_means,
    predictor_columns,
    residuals_of,
)
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Floats, Ints, cross_products
from mdcore.numeric.noise import Noise
from mdcore.options import ColumnOptions

_MOST_PREDICTORS = 100
_SUMMARISED_LEVELS = 6


@dataclass(frozen=True)
class _Cases:
    """What a column model is fitted on and draws for: rows, or whole groups."""

    target: Variable
    predictors: Floats
    rows: (
        Ints  # A row of the table for each case. If the case observes the target, so does the row.
    )
    fitted: int  # The first so many cases may be donors.

    def as_design(self) -> tuple[Design, Floats]:
        columns = [Variable(f"{self.target.name} {j}", x) for j, x in enumerate(self.predictors.T)]
        design = Design([*columns, self.target])
        return design, design.matrix(gap=0.0)

    def fit(self, model: str, fitting: Fitting) -> FittedColumn:
        design, matrix = self.as_design()
        # Its events would name predictors that the user has never seen.
        request = Request(fitting.options, np.random.SeedSequence(0), EventLog())
        target = replace(
            self.target, options=ColumnOptions(model=model, levels=self.target.options.levels)
        )  # type: ignore[arg-type]
        visit = Planner(design, request).visit(target, design.variables[:-1])
        gram, gaps = cross_products(matrix), matrix[target.missing]
        return COLUMN_MODELS[model].fit(
            TrainingRows(
                visit, design, matrix, gram, gaps, fitting.options, fitting.rng, request.events
            )
        )

    def draw(self, fitted: FittedColumn, noise: Noise) -> Draw:
        """For the cases that miss the target. Donors are rows of the table."""
        matrix, gaps = self.as_design()[1], self.target.missing
        donors = Donors(
            self.target.holding(self.target.values[: self.fitted]), matrix[: self.fitted]
        )
        draw = fitted.draw(Recipients(matrix[gaps], noise.of(self.rows[gaps]), EventLog()), donors)
        return draw if draw.donors is None else Draw(draw.values, self.rows[draw.donors])


@dataclass(frozen=True)
class GroupModel(ContextModel, tag="column of a group"):
    """A column that is constant within groups is drawn once a group, from the group's means."""

    model: str
    grouping: int
    columns: Ints
    fitted: FittedColumn | None = None

    @property
    def label(self) -> str:
        return self.model

    def tuned(self, fitting: Fitting, is_final: bool) -> "GroupModel":
        return self.redrawn(fitting)

    def redrawn(self, fitting: Fitting) -> "GroupModel":
        return replace(self, fitted=self._cases(fitting.filling)[0].fit(self.model, fitting))

    def draw(self, filling: Filling, noise: Noise) -> Draw:
        cases, of_row = self._cases(filling)
        values, donors = cases.target.values.copy(), cases.rows.copy()
        if len(gaps := cases.target.missing):
            assert self.fitted
            draw = cases.draw(self.fitted, noise)
            values[gaps], donors[gaps] = draw.values, -1 if draw.donors is None else draw.donors
        own = of_row[filling.rows.variables[self.target].missing]
        # Only a fitted row can be named as a donor.
        return Draw(values[own], np.where(donors < filling.rows.fitted, donors, -1)[own])

    def _cases(self, filling: Filling) -> tuple[_Cases, Ints]:
        """The groups in the order of their first rows, and each row's place among them."""
        rows = filling.rows
        target, say = rows.variables[self.target], rows.has_say(self.grouping)
        track = filling.track(self.grouping, target)
        order = np.argsort(track.order[track.starts])
        sums = np.add.reduceat(
            (filling.matrix[:, self.columns] * say[:, None])[track.order], track.starts
        )
        counts = np.bincount(track.groups, say[track.order])
        chosen = track.order[track.starts]
        seen = np.flatnonzero((~target.mask & say)[track.order])[::-1]
        chosen[track.groups[seen]] = track.order[seen]
        cases = _Cases(
            target.holding(target.values[chosen[order]]),
            (sums / counts[:, None])[order],
            chosen[order],
            int(np.count_nonzero(track.order[track.starts] < rows.fitted)),
        )
        return cases, np.argsort(order)[track.groups][track.places]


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

    def tuned(self, fitting: Fitting, is_final: bool) -> "RowModel":
        return self.redrawn(fitting)

    def redrawn(self, fitting: Fitting) -> "RowModel":
        return replace(self, fitted=self._cases(fitting.filling).fit(self.model, fitting))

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

    def _cases(self, filling: Filling) -> _Cases:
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
        if rows.timing and rows.context.times is not None:
            parts += rows.timing.calendar(rows.context.times).values()
        return _Cases(target, np.concatenate(parts, axis=1), np.arange(rows.count), rows.fitted)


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


def plan_group(
    fitting: Fitting, target: Variable, names: Collection[str], owner: int
) -> GroupModel:
    columns = predictor_columns(fitting, target, names, _MOST_PREDICTORS)
    model = GroupModel(target.name, "", owner, columns)
    once_a_group = model._cases(fitting.filling)[0].target
    return replace(model, model=choose_model(once_a_group, fitting.options.model, fitting.events))


def plan_row(fitting: Fitting, target: Variable, names: Collection[str]) -> RowModel:
    filling, seen = fitting.filling, target.observed
    columns = predictor_columns(fitting, target, names, _MOST_PREDICTORS)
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
