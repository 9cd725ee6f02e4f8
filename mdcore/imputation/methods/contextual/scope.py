"""The rows that one column's model works on, so that its work follows its gaps.

In a large table those are the gaps, their companions, and enough others to fit on. No value has a
say in the choice, so it biases nothing, and the parameter draws are as wide as those rows require.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.methods.contextual.context_model import ContextModel, Fitting, Placement
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.numeric.arrays import Bools, Ints, evenly_spaced, gathered
from mdcore.numeric.linalg import least_squares
from mdcore.numeric.noise import Noise

LARGE_TABLE = 30_000
_STUDIED_ROWS = 8000
_FITTED_ROWS, _ROWS_PER_GAP = 6000, 2
_MOST_SCREENED = 300
_IDLE_F = 1.6
_COMPANIONS = 60  # Of one group, besides those that its gaps add.
MOST_KEPT = 0.7  # A larger share of the rows is not worth a copy.
_NEIGHBOURS = 8  # On each side, among events that are no series.


@dataclass(frozen=True)
class Scope:
    rows: Ints
    placed: PlacedRows

    @classmethod
    def of(cls, whole: PlacedRows, rows: Ints) -> "Scope":
        variables = {name: own.holding(own.values[rows]) for name, own in whole.variables.items()}
        return cls(rows, PlacedRows(variables, whole.context.take(rows), whole.timing, len(rows)))

    def narrowed(self, fitting: Fitting) -> Fitting:
        return replace(fitting, filling=fitting.filling.part(self.placed, self.rows))


@dataclass(frozen=True)
class ScopedModel(ContextModel):
    """It is never saved: a model for new rows is fitted on all of its sample."""

    scope: Scope
    inner: ContextModel

    @property
    def label(self) -> str:
        return self.inner.label

    @property
    def takes_trees(self) -> bool:
        return self.inner.takes_trees

    def tuned(self, fitting: Fitting, tries_trees: bool) -> "ScopedModel":
        return replace(self, inner=self.inner.tuned(self.scope.narrowed(fitting), tries_trees))

    def redrawn(self, fitting: Fitting) -> "ScopedModel":
        return replace(self, inner=self.inner.redrawn(self.scope.narrowed(fitting)))

    def draw(self, filling: Filling, noise: Noise) -> Draw:
        return self._renumbered(self.inner.draw(*self._part(filling, noise)))

    def best(self, filling: Filling, noise: Noise) -> Draw:
        return self._renumbered(self.inner.best(*self._part(filling, noise)))

    def _part(self, filling: Filling, noise: Noise) -> tuple[Filling, Noise]:
        return filling.part(self.scope.placed, self.scope.rows), noise.of(self.scope.rows)

    def _renumbered(self, draw: Draw) -> Draw:
        return draw.back_in_order(self.scope.placed.variables[self.target], self.scope.rows)


def study_scope(fitting: Fitting, target: Variable) -> Scope:
    """A few rows to choose a model's terms on: some groups of each kind, and a stretch of time."""
    rows, rng = fitting.filling.rows, fitting.rng
    groupings, times = range(len(rows.context.groupings)), rows.context.times
    each = _STUDIED_ROWS // (len(groupings) + 1)
    is_kept = _some_groups(rows, None, target, each, rng)
    if times is not None:
        order = _time_order(rows)
        order = order[~target.mask[order]]
        start = rng.integers(max(len(order) - each, 0) + 1)
        is_kept[order[start : start + each]] = True
    for grouping in groupings:
        is_kept |= _some_groups(rows, grouping, target, each, rng)
    return Scope.of(rows, np.flatnonzero(is_kept))


def without_idle_categories(
    fitting: Fitting, target: Variable, names: Collection[str]
) -> Collection[str]:
    """Their many indicators are most of a fit's work. One stays if it may explain anything."""
    filling, design = fitting.filling, fitting.filling.rows.design
    usable = [v for v in design.variables if v.name in names and target.may_use(v)]
    wide = [variable for variable in usable if variable.width > 2]
    columns, rows = design.columns_of(usable), target.observed
    if not wide or len(columns) > _MOST_SCREENED or len(rows) < 10 * len(columns):
        return names
    rows = rows[evenly_spaced(len(rows), max(_STUDIED_ROWS, _ROWS_PER_GAP * len(target.missing)))]
    cells = np.column_stack([gathered(filling.matrix, rows, columns), target.values[rows]])
    gram, owners = cells.T @ cells, np.array([design.owners[j] for j in columns] + [""], object)
    kept, is_used = set(names), np.ones(len(gram), dtype=bool)
    for variable in wide:
        others = is_used & (owners != variable.name)
        fit, without = (least_squares(gram[np.ix_(own, own)]) for own in (is_used, others))
        gain = (without.residual_squares / (fit.residual_squares + 1e-12) - 1) * len(rows)
        if gain < _IDLE_F * variable.width:
            kept, is_used = kept - {variable.name}, others
    return kept


def with_companions(
    filling: Filling, target: Variable, placement: Placement, is_gap: Bools
) -> Bools:
    rows, main, is_kept = filling.rows, placement.main, is_gap.copy()
    if placement.is_timed and main is None:
        if rows.context.is_series:
            return np.ones(rows.count, dtype=bool)
        order = _time_order(rows)
        near = np.convolve(is_gap[order], np.ones(2 * _NEIGHBOURS + 1), mode="same")
        is_kept[order[near > 0]] = True
    for grouping in placement.all:
        codes = filling.codes(grouping, target) + 1
        gaps = np.bincount(codes[is_gap], minlength=codes.max() + 1)
        most = np.where(gaps > 0, _COMPANIONS + gaps, 0)
        most = most * rows.count if placement.is_timed and grouping == main else most
        is_kept |= (codes > 0) & (_ranks(rows, grouping) < most[codes])
    return is_kept


def scope_for(fitting: Fitting, target: Variable, placement: Placement) -> Scope | None:
    """None if it would be most of the table."""
    rows, main = fitting.filling.rows, placement.main
    if placement.is_timed and main is None and rows.context.is_series:
        return None
    wanted = max(_FITTED_ROWS, _ROWS_PER_GAP * len(target.missing))
    is_whole = placement.is_timed and main is not None
    is_kept = with_companions(fitting.filling, target, placement, target.mask)
    if (lacking := wanted - int(np.count_nonzero(is_kept & ~target.mask))) > 0:
        is_kept |= _some_groups(rows, main, target, lacking, fitting.rng, is_whole)
    if is_kept.mean() > MOST_KEPT:
        return None
    # In the order in which the model reads them, which is several times faster.
    order = placement.track(fitting.filling, target).order
    return Scope.of(rows, order[is_kept[order]])


def _time_order(rows: PlacedRows) -> Ints:
    return rows.kept("time order", lambda: np.argsort(rows.moments, kind="stable"))


def _ranks(rows: PlacedRows, grouping: int) -> Ints:
    """Each row's place in its group, in an order that has nothing to do with the rows' own."""

    def ranked() -> Ints:
        # One order serves all groupings, so that they mostly ask for the same rows.
        shuffled = np.random.default_rng(0).permutation(rows.count)
        order = shuffled[np.argsort(rows.codes(grouping)[shuffled], kind="stable")]
        codes, ranks = rows.codes(grouping)[order], np.empty(rows.count, dtype=np.int64)
        ranks[order] = np.arange(rows.count) - np.searchsorted(codes, codes)
        return ranks

    return rows.kept(("ranks", grouping), ranked)


def _some_groups(
    rows: PlacedRows,
    grouping: int | None,
    target: Variable,
    wanted: int,
    rng: np.random.Generator,
    is_whole: bool = False,
) -> Bools:
    """Random groups, or parts of large ones, with about `wanted` rows that observe the target."""
    if grouping is None:
        return rng.random(rows.count) < wanted / len(target.observed)
    codes = rows.codes(grouping) + 1
    most = rows.count if is_whole else max(_COMPANIONS // 2, 2 * wanted // max(codes.max(), 1))
    is_offered = (_ranks(rows, grouping) < most) | (codes == 0)
    sizes = np.bincount(codes, is_offered & ~target.mask)
    order, is_taken = rng.permutation(len(sizes)), np.zeros(len(sizes), dtype=bool)
    is_taken[order] = np.cumsum(sizes[order]) - sizes[order] < wanted
    return np.asarray(is_offered & is_taken[codes])
