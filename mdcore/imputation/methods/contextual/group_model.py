"""A column that belongs to an entity, as a customer's age does."""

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
    predictor_columns,
)
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import Noise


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

    def tuned(self, fitting: Fitting, tries_trees: bool) -> "GroupModel":
        return replace(self, fitted=None).redrawn(fitting)

    def redrawn(self, fitting: Fitting) -> "GroupModel":
        return replace(
            self, fitted=self._cases(fitting.filling)[0].fit(self.model, fitting, self.fitted)
        )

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

    def _cases(self, filling: Filling) -> tuple[Cases, Ints]:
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
        cases = Cases(
            target.holding(target.values[chosen[order]]),
            (sums / counts[:, None])[order],
            chosen[order],
            int(np.count_nonzero(track.order[track.starts] < rows.fitted)),
        )
        return cases, np.argsort(order)[track.groups][track.places]


def plan_group(
    fitting: Fitting, target: Variable, names: Collection[str], owner: int
) -> GroupModel:
    columns = predictor_columns(fitting, target, names, MOST_PREDICTORS)
    model = GroupModel(target.name, "", owner, columns)
    once_a_group = model._cases(fitting.filling)[0].target
    return replace(model, model=choose_model(once_a_group, fitting.options.model, fitting.events))
