"""A category, from its row, its groups and its neighbours in time.

Each source gives every level a score, and a conditional logit weighs the sources.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from mdcore.data.design import FOLDS
from mdcore.data.variables import Draw, Variable
from mdcore.estimation.multinomial import Mode, fit_multinomial
from mdcore.imputation.column_models.boosting.ensemble import Ensemble
from mdcore.imputation.column_models.boosting.folds import boost, dealt_folds, log_shares
from mdcore.imputation.column_models.categorical import stratified_sample
from mdcore.imputation.methods.contextual.context_model import (
    ContextModel,
    Fitting,
    Placement,
    predictor_columns,
    residuals_of,
)
from mdcore.imputation.methods.contextual.level_paths import drawn_in_turn, persistence_of, pull
from mdcore.imputation.methods.contextual.level_weights import weighed
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import NOT_STORED
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced, gathered
from mdcore.numeric.linalg import products
from mdcore.numeric.noise import Noise

MOST_LEVELS = 50
_MOST_BOOSTED_LEVELS = 8
_MOST_PARAMETERS = 300
_MOST_FITTED_ROWS = 20_000
_MOST_WEIGHED_ROWS = 5000
_PRIOR_COUNTS = (0.3, 4.0)  # A group's shares, shrunk a little and a lot. The weights pick.
_LOWEST_SCORE = -15.0


@dataclass(frozen=True)
class CategoryModel(ContextModel, tag="category in context"):
    placement: Placement
    levels: Ints  # Those that occur. Scores have a column for each.
    columns: Ints
    blocks: Sequence[str]
    coefficients: Floats = field(default_factory=lambda: np.zeros(0))
    trees: Sequence[Ensemble] = ()  # The first one is in use.
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # The neighbours' is the last.
    offsets: Floats = field(default_factory=lambda: np.zeros(0))
    persistence: float = 0.0  # The chance that a series keeps its level for a step.
    likeness: float = 0.0  # The correlation of two rows of a main group.
    mode: Mode | None = field(default=None, metadata=NOT_STORED)

    @property
    def label(self) -> str:
        return "series" if self.placement.is_timed else "multilevel"

    @property
    def takes_trees(self) -> bool:
        return len(self.levels) <= _MOST_BOOSTED_LEVELS

    def redrawn(self, fitting: Fitting) -> "CategoryModel":
        mode, first = self._fitted_mode(fitting), int(fitting.rng.integers(FOLDS))
        trees = [*self.trees[first:], *self.trees[:first]]
        return replace(self, coefficients=mode.draw(fitting.rng), mode=mode, trees=trees)

    def draw(self, filling: Filling, noise: Noise) -> Draw:
        target = filling.rows.variables[self.target]
        gaps, terms, codes = target.missing, self._terms(filling), self._codes(target)
        boosted = self.trees[0].predict(terms[gaps, 1:]) if self.trees else None
        sources = self._sources(filling, terms, gaps, boosted, noise.is_by_row)
        scores = self.offsets + sum(w * own for w, own in zip(self.weights, sources, strict=False))
        track, seen = (
            self.placement.track(filling, target),
            self.placement.seen(filling.rows, target),
        )
        # Gaps of one group share part of their noise, the more so the less is known of the group.
        known = np.bincount(track.groups, seen[track.order])[track.groups]
        shared = self.likeness / (1 + known * self.likeness)
        normals = np.sqrt(shared) * noise.normal()[track.order[track.starts[track.groups]]]
        normals += np.sqrt(1 - shared) * noise.normal()[track.order]
        places = track.places[gaps]
        in_order = np.argsort(places)
        drawn = np.empty(len(gaps), dtype=np.int64)
        drawn[in_order] = drawn_in_turn(
            scores[in_order],
            places[in_order],
            np.where(seen, codes, -1)[track.order],
            *self._neighbours(track, seen),
            self._shares(target, filling.rows.fitted),
            self.persistence,
            self.weights[-1],
            ndtr(normals),
        )
        return Draw(self.levels[drawn].astype(np.float64))

    def tuned(self, fitting: Fitting, tries_trees: bool) -> "CategoryModel":
        """With the trees grown, and the sources weighed, on the present fills."""
        filling = fitting.filling
        target, mode = filling.rows.variables[self.target], self._fitted_mode(fitting)
        model = replace(self, coefficients=mode.parameters, mode=mode)
        terms, codes, seen = self._terms(filling), self._codes(target), target.observed
        plain, trees = model._row_scores(terms[seen], False), None
        if tries_trees and self.takes_trees:
            losses = -plain[np.arange(len(seen)), codes[seen]]
            losses += mode.parameters.size / len(seen)  # These rows were in the fit.
            own, levels = codes[seen].astype(np.float64), len(self.levels)
            folds, gaps = dealt_folds(own, levels, fitting.rng), len(target.missing)
            trees = boost(terms[seen, 1:], own, levels, losses, gaps, folds, fitting.events)
        some = evenly_spaced(len(seen), _MOST_WEIGHED_ROWS)
        sources = model._sources(filling, terms, seen[some], trees[1][some] if trees else None)
        track, shares = self.placement.track(filling, target), self._shares(target, len(codes))
        in_order, (before, after, points) = (
            codes[track.order],
            self._neighbours(track, ~target.mask),
        )
        persistence = persistence_of(in_order, before, points, shares) * self.placement.is_timed
        places = track.places[seen[some]]
        sources.append(
            sum(
                pull(in_order, own[places], places, points, shares, persistence)
                for own in (before, after)
            )
            + np.zeros_like(sources[0])
        )
        weights, offsets = weighed(np.array(sources), codes[seen[some]])
        left = np.zeros(len(codes))
        left[seen] = (codes[seen] == 0) - np.exp(plain[:, 0])
        return replace(
            model,
            trees=trees[0] if trees else (),
            weights=weights,
            offsets=offsets,
            persistence=persistence,
            likeness=_likeness(track, left, ~target.mask) * (not self.placement.is_timed),
        )

    def _codes(self, target: Variable) -> Ints:
        """Each row's place in `levels`, or -1."""
        places = np.full(target.levels + 1, -1)
        places[self.levels] = np.arange(len(self.levels))
        return places[np.nan_to_num(target.values, nan=-1).astype(np.int64)]

    def _shares(self, target: Variable, fitted: int) -> Floats:
        counts = np.bincount(self._codes(target)[:fitted] + 1, minlength=len(self.levels) + 1)[1:]
        return np.asarray(counts / counts.sum())

    def _terms(self, filling: Filling) -> Floats:
        rows = filling.rows
        parts = [gathered(filling.matrix, np.arange(rows.count), np.append(0, self.columns))]
        parts += (rows.calendar(rows.variables[self.target])[name] for name in self.blocks)
        return np.concatenate(parts, axis=1)

    def _fitted_mode(self, fitting: Fitting) -> Mode:
        target = fitting.filling.rows.variables[self.target]
        codes = self._codes(target)[target.observed]
        most = max(_MOST_FITTED_ROWS, 10 * len(target.missing))
        among, weights = stratified_sample(fitting.rng, codes, most)
        return fit_multinomial(
            self._terms(fitting.filling)[target.observed[among]],
            codes[among],
            len(self.levels),
            weights=weights,
            start=self.mode.parameters if self.mode else None,
            rough_root=self.mode.root if self.mode and len(self.coefficients) else None,
        )

    def _row_scores(self, terms: Floats, by_row: bool) -> Floats:
        scores = products(terms, self.coefficients.T, by_row)
        return np.maximum(
            log_shares(np.column_stack([np.zeros(len(terms)), scores])), _LOWEST_SCORE
        )

    def _sources(
        self,
        filling: Filling,
        terms: Floats,
        wanted: Ints,
        boosted: Floats | None,
        by_row: bool = False,
    ) -> list[Floats]:
        """Wanted rows × levels, from the row, the trees and each grouping."""
        target, scores = filling.rows.variables[self.target], self._row_scores(terms, by_row)
        sources = [scores[wanted], *([] if boosted is None else [log_shares(boosted)])]
        codes, placement, expected = self._codes(target), self.placement, np.exp(scores)
        for grouping in [placement.main, *placement.others]:
            if grouping is None:
                continue
            groups = filling.codes(grouping, target) + 1
            seen = (codes >= 0) & (groups > 0) & filling.rows.has_say(grouping)
            found, usual = (
                np.column_stack(
                    [np.bincount(groups, own)[groups[wanted]] - own[wanted] for own in cells]
                )
                for cells in (
                    ((codes == k) * 1.0 * seen for k in range(len(self.levels))),
                    (own * seen for own in expected.T),
                )
            )
            sources += [np.log((found + n) / (np.maximum(usual, 0) + n)) for n in _PRIOR_COUNTS]
        return sources

    def _neighbours(self, track: Track, seen: Bools) -> tuple[Ints, Ints, Floats]:
        """The seen rows before and after, and each row's time in steps."""
        steps = np.where(track.waits < 0, 1e4, np.minimum(track.waits, 1e4))
        return *track.neighbours(seen[track.order]), np.cumsum(steps)


def _likeness(track: Track, left: Floats, seen: Bools) -> float:
    own, counts = left[track.order], np.bincount(track.groups, seen[track.order])
    pairs = np.sum(np.bincount(track.groups, own) ** 2) - own @ own
    correlation = pairs / max(float(counts @ (counts - 1)), 1) / (own @ own / counts.sum() + 1e-12)
    # Normal numbers must be more alike than the levels that they are cut into.
    return float(np.sin(np.pi / 2 * np.clip(correlation, 0, 0.9)))


def plan_category(fitting: Fitting, target: Variable, names: Collection[str]) -> CategoryModel:
    """A model that predicts from the variables with these names. It has yet to be tuned."""
    filling, counts = fitting.filling, target.level_counts
    levels = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    most = min(_MOST_PARAMETERS // (len(levels) - 1), 100)
    columns = predictor_columns(fitting, target, names, most)
    cells, seen = filling.matrix[:, columns], ~target.mask
    # The commonest levels stand for all, in the search for the context that matters.
    response = sum((target.values == level) * (-1.0) ** k for k, level in enumerate(levels[:8]))
    left = residuals_of(cells, np.asarray(response), seen)
    blocks = []
    for name, block in filling.rows.calendar(target).items():
        kept = np.sum(residuals_of(block, left, seen) ** 2) / (left @ left + 1e-12)
        is_clear = (1 - kept) * len(target.observed) > 2 * block.shape[1] + 6
        if is_clear and len(levels) <= _MOST_BOOSTED_LEVELS:
            blocks.append(name)
    return CategoryModel(
        target.name, Placement.best(filling, target, left), levels, columns, blocks
    )
