"""A number, from its row, its groups and its neighbours in time.

The model is a regression, plus a level for each group or a path for each series, plus the effects
of other groups. With levels it is that of Schafer and Yucel (2002).
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mdcore.data.design import FOLDS
from mdcore.data.variables import Draw, Variable
from mdcore.imputation.column_models.boosting.ensemble import Ensemble
from mdcore.imputation.column_models.boosting.folds import boost, dealt_folds
from mdcore.imputation.methods.contextual.context_model import ContextModel, Fitting
from mdcore.imputation.methods.contextual.crossed_effects import Effects
from mdcore.imputation.methods.contextual.error_pool import ErrorPool
from mdcore.imputation.methods.contextual.habits import Habits
from mdcore.imputation.methods.contextual.local_spread import LocalSpread
from mdcore.imputation.methods.contextual.number_terms import NumberTerms, choose_terms
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.processes import (
    FIRST_SHAPES,
    GroupLevels,
    Normals,
    Process,
    SeriesPaths,
)
from mdcore.imputation.storable import NOT_STORED
from mdcore.numeric.arrays import Floats, Ints
from mdcore.numeric.linalg import least_squares, products
from mdcore.numeric.noise import Noise

_NEARLY_EXACT = 0.02
_LEAST_LIMIT = 3.5
_QUANTILES = 15
_RIDGE = 0.1
_FEW_ROWS = 3000  # With more, the doubt about a series' shape is too small to matter.


class _Rows(NamedTuple):
    """A model's view of the table, in its track's order."""

    target: Variable
    process: Process
    matrix: Floats
    codes: list[Ints]  # Of the crossed groups.


class _Prediction(NamedTuple):
    """Of each row, from everything but its own value. The last two are in units of `units`."""

    means: Floats
    units: Floats
    deviations: Floats
    noise: Floats


@dataclass(frozen=True)
class NumberModel(ContextModel, tag="number in context"):
    terms: NumberTerms
    shape: Floats
    effects: Sequence[Effects]
    coefficients: Floats = field(default_factory=lambda: np.zeros(0))
    sigma: float = 1.0
    spread: LocalSpread = field(default_factory=LocalSpread)
    pool: ErrorPool | None = None
    usual_deviation: float = 1.0  # Of a donor's error.
    trees: Sequence[Ensemble] = ()  # They predict what the rest leaves. The first one is in use.
    is_common: bool = False  # Whether the rows of one time share their noise.
    habits: Habits = field(default_factory=Habits)
    # The same model without the row's columns, and the range of its errors in its own deviations.
    guard: "NumberModel | None" = None
    limits: Sequence[float] = (-_LEAST_LIMIT, _LEAST_LIMIT)
    scales: Floats | None = field(default=None, metadata=NOT_STORED)  # In the table's order.

    @property
    def label(self) -> str:
        return "series" if self.terms.placement.is_timed else "multilevel"

    @property
    def takes_trees(self) -> bool:
        return not self.terms.placement.is_timed and self.sigma > _NEARLY_EXACT

    def redrawn(self, fitting: Fitting) -> "NumberModel":
        rows, rng, model = self._rows(fitting.filling), fitting.rng, self
        left, process = self._left(rows), rows.process
        if isinstance(process, GroupLevels):
            model = replace(model, shape=process.refitted(left, rng))
        elif len(rows.target.observed) <= _FEW_ROWS:
            model = replace(model, shape=process.wandered(left, self._scales(rows), rng))
        if self.trees:
            first = int(rng.integers(FOLDS))
            model = replace(model, trees=[*self.trees[first:], *self.trees[:first]])
        rows = rows._replace(process=replace(process, shape=model.shape))
        return model._regressed(rows, rng, is_drawn=True)

    def best(self, filling: Filling, noise: Noise) -> Draw:
        """The mean over the errors' quantiles, since undoing a power does not give the mean."""
        rows = self._rows(filling)
        target, pool = rows.target, self.pool
        assert pool is not None
        found = self._predict(rows, None, noise.is_by_row)
        gaps, fitted = rows.process.track.places[target.missing], filling.rows.fitted
        means, sizes = (
            self._with_trees(rows, gaps, found.means[gaps]),
            found.units * found.deviations,
        )
        halves, total = np.full(len(gaps), 0.5), np.zeros(len(gaps))
        known = filling.rows.donor_values(self.target)
        for normal in ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES):
            errors, donors = pool.pick(means, np.full(len(gaps), normal), halves)
            values = self._inside(target, means + sizes[gaps] * errors, known)
            total += np.where(donors >= 0, known[donors], values)
        draw = Draw(total / _QUANTILES, np.full(len(gaps), -1))
        own = noise.of(target.missing)
        return self.habits.kept(draw, target, rows.process.track, rows.process.seen, own, fitted)

    def _with_trees(self, rows: _Rows, gaps: Ints, means: Floats) -> Floats:
        if not self.trees:
            return means
        return (
            means + self.trees[0].predict(np.column_stack([means, rows.matrix[gaps, 1:-1]]))[:, 0]
        )

    def draw(self, filling: Filling, noise: Noise) -> Draw:
        rows = self._rows(filling)
        target, track, pool = rows.target, rows.process.track, self.pool
        assert pool is not None
        sources = track.order
        if self.is_common:
            _, first, own = np.unique(filling.rows.moments, return_index=True, return_inverse=True)
            sources = first[own][track.order]
        found = self._predict(rows, lambda: noise.normal()[sources], noise.is_by_row)
        gaps = track.places[target.missing]
        means, units, deviations, normals = (cells[gaps] for cells in found)
        normals /= deviations
        means = self._with_trees(rows, gaps, means)
        # A gap with few or far companions is less certain than a donor. The excess is drawn normal.
        borrowed = np.minimum(deviations, self.usual_deviation)
        means += units * (deviations - borrowed) * normals
        errors, donors = pool.pick(means, normals, noise.of(target.missing).uniform())
        bent = means + units * borrowed * errors
        if self.guard:
            bent, donors = self._guarded(filling, bent, donors, normals)
        known = filling.rows.donor_values(self.target)
        draw = Draw(np.where(donors >= 0, known[donors], self._inside(target, bent, known)), donors)
        return self.habits.kept(
            draw, target, track, rows.process.seen, noise.of(target.missing), filling.rows.fitted
        )

    def _guarded(
        self, filling: Filling, bent: Floats, donors: Ints, normals: Floats
    ) -> tuple[Floats, Ints]:
        """Fills that predict each other can run away together. The column's own values cannot.

        So in a row with other gaps, a draw that its companions rule out is drawn from them alone.
        """
        guard, gaps = self.guard, filling.rows.variables[self.target].missing
        assert guard

        def from_companions() -> tuple[Floats, Floats]:
            rows = guard._rows(filling)
            found, places = guard._predict(rows, None, by_row=True), rows.process.track.places[gaps]
            return found.means[places], (found.units * found.deviations)[places]

        is_fixed = not any(filling.is_drawn(own, self.target) for own in guard.terms.placement.all)
        key = "guard", self.target
        means, deviations = (
            filling.rows.kept(key, from_companions) if is_fixed else from_companions()
        )
        errors = (bent - means) / deviations
        is_wild = (errors < self.limits[0]) | (errors > self.limits[1])
        is_wild &= filling.rows.gap_counts[gaps] > 1
        return np.where(is_wild, means + deviations * normals, bent), np.where(is_wild, -1, donors)

    def _inside(self, target: Variable, bent: Floats, known: Floats) -> Floats:
        """Back on the variable's scale. A draw beyond a bound is mirrored, so that none pile up."""
        power = self.terms.power
        largest = power.forward(np.nanmax(known, keepdims=True))
        bent = power.restrained(bent, largest[0])
        values, high = power.backward(bent), min(target.high, self.habits.ceiling)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(values < target.low, 2 * target.low - values, values)
            values = np.where(values > high, 2 * high - values, values)
        return np.asarray(np.clip(values, target.low, high))

    def _rows(self, filling: Filling) -> _Rows:
        target, placement = filling.rows.variables[self.target], self.terms.placement
        track = placement.track(filling, target)
        kind = SeriesPaths if placement.is_timed else GroupLevels
        return _Rows(
            target,
            kind(track, placement.seen(filling.rows, target)[track.order], self.shape),
            filling.remembered(self.terms, lambda: self.terms.matrix(filling, target, track)),
            [filling.codes(own, target)[track.order] for own in placement.others],
        )

    def _scales(self, rows: _Rows) -> Floats:
        order = rows.process.track.order
        return np.ones(len(order)) if self.scales is None else self.scales[order]

    def _crossed(self, rows: _Rows) -> Floats:
        pairs = zip(self.effects, rows.codes, strict=True)
        return sum((own.on(codes, own.drawn) for own, codes in pairs), np.zeros(len(rows.matrix)))

    def _left(self, rows: _Rows) -> Floats:
        """What the regression and the crossed effects leave for the process."""
        return np.asarray(rows.matrix @ np.append(-self.coefficients, 1) - self._crossed(rows))

    def _regressed(self, rows: _Rows, rng: np.random.Generator, is_drawn: bool) -> "NumberModel":
        """With new coefficients, by generalised least squares, and then new crossed effects."""
        process, response = rows.process, rows.matrix[:, -1].copy()
        rows.matrix[:, -1] -= self._crossed(rows)
        white = process.whitened(rows.matrix)
        rows.matrix[:, -1] = response
        if self.scales is not None:
            white /= self._scales(rows)[process.seen, None]
        gram = white.T @ white
        slopes = np.arange(1, len(gram) - 1)
        # A faint prior keeps the coefficient of a rare level, or of a near copy, from running wild.
        gram[slopes, slopes] += _RIDGE * least_squares(gram).residual_squares / len(white)
        fit = least_squares(gram)
        coefficients, sigma = fit.draw(rng, len(white))
        if not is_drawn:
            freedom = max(len(white) - int(fit.kept.sum()), 1)
            coefficients, sigma = fit.coefficients, math.sqrt(fit.residual_squares / freedom)
        model = replace(self, coefficients=coefficients, sigma=max(sigma, 1e-9))
        for place, codes in enumerate(rows.codes):
            effects = list(model.effects)
            effects[place] = effects[place].redrawn(
                codes, process, model._left(rows), model.sigma, rng
            )
            model = replace(model, effects=effects)
        return model

    def _predict(self, rows: _Rows, normals: Normals | None, by_row: bool = False) -> _Prediction:
        process, response = rows.process, rows.matrix[:, -1]
        left = products(rows.matrix, np.append(-self.coefficients, 1), by_row)
        crossed = list(zip(self.effects, rows.codes, strict=True))
        left -= sum(own.on(codes, own.means) for own, codes in crossed)
        for place, (own, codes) in enumerate(crossed if normals else ()):
            assert normals
            grown = own.with_new_groups(codes, process, left, self.sigma, normals)
            left -= grown.on(codes, grown.means) - own.on(codes, own.means)
            crossed[place] = grown, codes
        forecast = process.forecast(left, normals)
        errors, variances, noise = left - forecast.means, forecast.variances, forecast.noise
        for own, codes in crossed:
            doubt = own.on(codes, own.variances, own.ratio)
            # A row that is seen had a say in its group's effect, which must be taken back.
            say = np.where(codes >= 0, np.minimum(doubt / forecast.variances, 0.9), 0)
            errors = np.where(process.seen, errors / (1 - say), errors)
            variances = np.where(
                process.seen & (codes >= 0), variances / (1 - say), variances + doubt
            )
            noise = noise + own.noise(codes, self.sigma, normals) if normals else noise
        units = self.sigma * self.spread.scales(process, left)
        return _Prediction(response - errors, units, np.sqrt(variances), noise)

    def tuned(self, fitting: Fitting, tries_trees: bool) -> "NumberModel":
        """With the shape, the local spread and the donors' errors estimated anew."""
        filling, rng, is_new = fitting.filling, fitting.rng, not len(self.coefficients)
        rows, model = self._rows(filling), self
        # Among many rows, the effects of crossed groups are found in fewer turns.
        is_slow = bool(self.effects) and len(rows.target.observed) <= _FEW_ROWS
        for turn in range(2 + 2 * is_slow if is_new else 1):
            model = model._regressed(rows, rng, is_drawn=False)
            left, process = model._left(rows), rows.process
            if isinstance(process, GroupLevels):
                shape = process.refitted(left, rng)
            else:
                starts = np.vstack([model.shape, FIRST_SHAPES])
                shape = process.fitted(left, model._scales(rows), starts, 6 if turn < 1 else 10)
            process = replace(process, shape=shape)
            spread = LocalSpread.learnt(process, left)
            scales = spread.scales(process, left)[process.track.places]
            model = replace(model, shape=shape, spread=spread, scales=scales)
            rows = rows._replace(process=process)
            if is_new and not turn and model.terms.blocks:
                model = replace(model, terms=model.terms.pruned(filling, rows.target, process))
                rows = model._rows(filling)
        model = model._regressed(rows, rng, is_drawn=False)
        model = model._with_pool(rows, fitting, tries_trees)
        return model._with_safeguards(fitting, rows) if is_new else model

    def _with_safeguards(self, fitting: Fitting, rows: _Rows) -> "NumberModel":
        target, terms, is_timed = rows.target, self.terms, self.terms.placement.is_timed
        habits = Habits.learnt(target, rows.process.track if is_timed else None, fitting.events)
        if habits.persistence and self._beats_repeating(rows):
            habits = replace(habits, persistence=0.0)
        model, columns = replace(self, habits=habits), [*terms.plain, *terms.bent]
        if not fitting.may_iterate or not columns:
            return model
        bare = NumberTerms(terms.placement, terms.power, terms.plain[:0], {}, terms.plain[:0], [])
        guard = _untuned(target, replace(bare, blocks=terms.blocks)).tuned(fitting, False)
        own = guard._rows(fitting.filling)
        found = guard._predict(own, None)
        errors = ((own.matrix[:, -1] - found.means) / found.units / found.deviations)[
            own.process.seen
        ]
        low, high = np.quantile(errors, [0.0005, 0.9995]).tolist()
        limits = min(low, -_LEAST_LIMIT), max(high, _LEAST_LIMIT)
        return replace(model, guard=replace(guard, pool=None), limits=limits)

    def _beats_repeating(self, rows: _Rows) -> bool:
        """Whether the row's other columns tell when the number jumps."""
        seen = rows.process.seen
        values = rows.matrix[seen, -1]
        errors = np.abs(values - self._predict(rows, None).means[seen])
        jumps = np.abs(np.diff(values))[np.diff(rows.process.track.groups[seen]) == 0]
        return bool(errors.mean() < jumps.mean() / 2)

    def _with_pool(self, rows: _Rows, fitting: Fitting, tries_trees: bool) -> "NumberModel":
        seen, found = rows.process.seen, self._predict(rows, None)
        values, means, trees = rows.matrix[seen, -1], found.means[seen], None
        if tries_trees and self.takes_trees:
            # A group's mean without the row gives the row's own value away, so it is blurred.
            doubt = (found.units * np.sqrt(np.maximum(found.deviations**2 - 1, 0)))[seen]
            blurred = means + doubt * fitting.rng.standard_normal(len(means))
            cells = np.column_stack([blurred, rows.matrix[seen, 1:-1]])
            errors, gaps = values - means, len(rows.target.missing)
            folds = dealt_folds(errors, 0, fitting.rng)
            trees = boost(cells, errors, 0, errors**2, gaps, folds, fitting.events)
        if trees:
            means = means + trees[1][:, 0]
        # Errors in the rows of the fit are smaller than those in other rows.
        optimism = math.sqrt(max(1 - len(self.coefficients) / len(values), 0.25))
        deviations = (found.units * found.deviations)[seen] * optimism
        return replace(
            self,
            pool=ErrorPool.of(rows.process.track.order[seen], values, means, deviations),
            usual_deviation=float(np.quantile(found.deviations[seen], 0.9)),
            trees=trees[0] if trees else (),
        )


def plan_number(
    fitting: Fitting, target: Variable, names: Collection[str], whole: PlacedRows | None = None
) -> NumberModel:
    """A model that predicts from the variables with these names. It has yet to be tuned.

    If the rows are a part of some `whole`, it does without the groups that it need not read there.
    """
    return _untuned(target, choose_terms(fitting, target, names, whole))


def _untuned(target: Variable, terms: NumberTerms) -> NumberModel:
    shape = FIRST_SHAPES[0] if terms.placement.is_timed else np.zeros(1)
    effects = [Effects.unknown() for _ in terms.placement.others]
    return NumberModel(target.name, terms, shape, effects)
