"""The contract of a column's model in a chain with context, and what such models share."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.best_values import consensus
from mdcore.imputation.context import follows_time
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced, gathered
from mdcore.numeric.linalg import least_squares
from mdcore.numeric.noise import Noise
from mdcore.options import ImputeOptions

_SCREENED_ROWS = 2000
_DRAWS_FOR_AN_ESTIMATE = 9
_SMALL_GROUP = 50
_MOST_EFFECTS = 5
_SMALLEST_GAIN = 0.005
_NEIGHBOURS_T = 3.0  # How clearly the neighbours in time must add to the group's mean.


@dataclass(frozen=True)
class Fitting:
    filling: Filling
    options: ImputeOptions
    rng: np.random.Generator
    events: EventLog
    may_iterate: bool = False  # Whether the model will be given fills that were drawn from its own.
    may_narrow: bool = False  # Whether a model may work on only some of the rows.


@dataclass(frozen=True)
class ContextModel(Storable, ABC):
    """The form of a column's model, which is chosen once, with one draw of its parameters."""

    target: str

    @property
    @abstractmethod
    def label(self) -> str:
        """The name that a result gives in `columns[].model`."""

    @property
    def takes_trees(self) -> bool:
        return False

    @abstractmethod
    def tuned(self, fitting: Fitting, tries_trees: bool) -> "ContextModel":
        """With what all chains share estimated on the present fills."""

    @abstractmethod
    def redrawn(self, fitting: Fitting) -> "ContextModel":
        """With parameters drawn anew, given the other columns' present fills."""

    @abstractmethod
    def draw(self, filling: Filling, noise: Noise) -> Draw:
        """For all of the target's gaps. It fits nothing. `noise` stands for all the rows."""

    def best(self, filling: Filling, noise: Noise) -> Draw:
        """Like `draw`, but the model's estimate. By default, the consensus of many draws."""
        draws = [self.draw(filling, noise).values for _ in range(_DRAWS_FOR_AN_ESTIMATE)]
        return consensus(filling.rows.variables[self.target], np.column_stack(draws))


def predictor_columns(
    fitting: Fitting, target: Variable, names: Collection[str], most: int
) -> Ints:
    """The design columns of these variables, or the `most` that are most related to the target."""
    filling = fitting.filling
    design = filling.rows.design
    usable = [v for v in design.variables if v.name in names and target.may_use(v)]
    columns, most = design.columns_of(usable)[1:], min(most, (len(target.observed) - 1) // 4)
    if len(columns) <= most:
        return columns
    rows = target.observed[evenly_spaced(len(target.observed), _SCREENED_ROWS)]
    cells = _unit_columns(gathered(filling.matrix, rows, columns))
    own = _unit_columns(
        np.column_stack([np.zeros(len(rows)), *target.features(target.values[rows])])
    )
    fitting.events.note(
        "predictors_selected",
        f"The model for {target.name} uses the {most} predictors of {len(columns):,} that are "
        "most related to it.",
        target.name,
    )
    strength = ((own.T @ cells) ** 2).sum(axis=0)
    return np.sort(columns[np.argsort(-strength, kind="stable")[:most]])


def _unit_columns(block: Floats) -> Floats:
    block = block - block.mean(axis=0)
    return np.asarray(block / np.maximum(np.linalg.norm(block, axis=0), 1e-9))


def usable_groupings(rows: PlacedRows, target: Variable) -> list[int]:
    """Those that the target is no part of, and that its options allow."""
    return [
        place
        for place, grouping in enumerate(rows.context.groupings)
        if all(target.may_use(Variable(name, target.values)) for name in grouping.columns)
    ]


def residuals_of(predictors: Floats, response: Floats, seen: Bools) -> Floats:
    """Of least squares with an intercept, fitted on the seen rows. The other rows get 0."""
    cells = np.column_stack([np.ones(len(response)), predictors, response])[seen]
    left = np.zeros(len(response))
    left[seen] = cells[:, -1] - cells[:, :-1] @ least_squares(cells.T @ cells).coefficients
    return left


def companion_means(track: Track, values: Floats, seen: Bools, is_timed: bool) -> Floats:
    """Rows × columns in the table's order: the group's other rows, and the neighbours in time."""
    cells = values[track.order], seen[track.order]
    means = [track.nearby_mean(*cells), *([track.neighbour_mean(*cells)] if is_timed else [])]
    return np.column_stack(means)[track.places]


def useful(means: Floats, left: Floats) -> Floats:
    """Leaving a row out makes the others' mean fall as it rises, which predicts nothing."""
    return means[:, left @ means > 0]


@dataclass(frozen=True)
class Placement(Storable, tag="placement"):
    """The context of one column: a main grouping, perhaps in time, and others that cross it."""

    main: int | None
    is_timed: bool
    others: list[int]

    @property
    def all(self) -> list[int]:
        return self.others if self.main is None else [self.main, *self.others]

    @classmethod
    def best(cls, filling: Filling, target: Variable, left: Floats) -> "Placement":
        """By how much of `left`, which the row's own columns leave, each would explain."""
        rows, seen = filling.rows, ~target.mask
        limit = 4 * float(np.abs(left[seen]).mean())
        left = np.clip(left, -limit, limit)

        def loss(grouping: int | None, is_timed: bool) -> float:
            track = filling.track(grouping, target, is_timed)
            means = useful(companion_means(track, left, seen, is_timed), left)
            return float(np.log(np.sum(residuals_of(means, left, seen) ** 2) + 1e-12))

        groupings, context = usable_groupings(rows, target), rows.context
        groupings.sort(key=lambda own: loss(own, False))
        is_in_series = context.is_series and context.series in [*groupings, None]
        has_time = bool(rows.calendar(target))
        if has_time and is_in_series and follows_time(target, context):
            main, is_timed = context.series, True
        else:
            first = next(iter(groupings), None)
            losses = {(first, False): loss(first, False)}
            for own in [*groupings[:2], None] if has_time and not is_in_series else ():
                # A pair of neighbours counts twice, once from each side.
                cost = 2 * _NEIGHBOURS_T**2 / len(target.observed)
                losses[own, True] = loss(own, True) + max(cost, _SMALLEST_GAIN)
            main, is_timed = min(losses, key=losses.__getitem__)
        others = [own for own in groupings if own != main]
        if is_timed:  # A series' level already holds the effect of a group that it lies within.
            others = [own for own in others if not _holds(rows.codes(own), rows.codes(main, True))]
        return cls(main, is_timed, others[:_MOST_EFFECTS])

    def without_idle_groups(
        self, filling: Filling, target: Variable, left: Floats, whole: PlacedRows
    ) -> "Placement":
        """Without the small groups that tell nothing, since their rows would all have to be read.

        `filling` is a part of `whole`. A slight effect matters in a large group, so those stay.
        """
        seen, limit = ~target.mask, 4 * float(np.abs(left[~target.mask]).mean())
        left = np.clip(left, -limit, limit)

        def tells(grouping: int | None, is_timed: bool) -> bool:
            track = filling.track(grouping, target, is_timed)
            terms = companion_means(track, left, seen, is_timed)[:, -1] * left
            return bool(terms.sum() > _NEIGHBOURS_T * np.sqrt(2 * terms @ terms))

        def matters(grouping: int) -> bool:
            is_large = whole.count > _SMALL_GROUP * (whole.codes(grouping).max() + 1)
            return bool(is_large or tells(grouping, False))

        if self.is_timed and tells(self.main, True):
            return replace(self, others=list(filter(matters, self.others)))
        kept = list(filter(matters, self.all))
        return Placement(next(iter(kept), None), False, kept[1:])

    def track(self, filling: Filling, target: Variable) -> Track:
        return filling.track(self.main, target, self.is_timed)

    def seen(self, rows: PlacedRows, target: Variable) -> Bools:
        return ~target.mask & rows.has_say(self.main, self.is_timed)


def _holds(outer: Ints, inner: Ints) -> bool:
    known = (outer >= 0) & (inner >= 0)
    outer_of = np.zeros(inner.max() + 2, dtype=np.int64)
    outer_of[inner[known]] = outer[known]
    return bool((outer_of[inner[known]] == outer[known]).all())
