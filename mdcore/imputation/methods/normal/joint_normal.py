"""Filling a mixed table from a normal model: what `em`, `da` and the regressions share."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.errors import InputError
from mdcore.estimation.normal_model import Normal
from mdcore.estimation.pseudo_rows import PseudoRows, compress, incomplete_rows
from mdcore.events import listed
from mdcore.imputation.best_values import from_predictions
from mdcore.imputation.column_models.linear import note_redrawn
from mdcore.imputation.imputer import Outcome, Request, incomplete
from mdcore.imputation.methods.chained.remainder import Remainder
from mdcore.numeric.arrays import Floats, Ints, side_by_side
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.threads import in_threads
from mdcore.numeric.truncated import truncated_normal

_BOUNDS_SWEEPS = 5


class JointNormal:
    """Categories join the model as indicators, and their own gaps are drawn after the numbers."""

    def __init__(self, variables: Sequence[Variable], request: Request, noise: bool = True) -> None:
        self._request, self.design = request, Design(variables)
        self.numbers = [v for v in incomplete(variables) if not v.is_category]
        self.values = side_by_side([f for v in variables for f in v.features(v.values)])
        self.index = index_patterns([v.mask for v in variables for _ in range(v.width)])
        self._noise = noise
        self._categories = [v for v in incomplete(variables) if v.is_category]
        self._remainder = Remainder(self.design, self._categories if noise else [], request)
        for category in self._categories:
            model = self._remainder.models.get(category.name)
            how = f"are drawn by a {model} model, given the completed numbers"
            request.events.note(
                "category_in_normal_model",
                f"A normal model cannot draw the category {category.name}, so its gaps "
                f"{how if model else 'take the level whose indicator is predicted highest'}.",
                category.name,
            )

    @cached_property
    def data(self) -> PseudoRows:
        return compress(self.values, self.index)

    def under_shared_parameters(self) -> Outcome:
        assert self._request.shared is not None
        models = (
            Normal(own["normal"][0], own["normal"][1:]) for own in self._request.shared.parameters
        )
        pairs = list(zip(models, self._request.generators(), strict=True))
        return Outcome(
            in_threads(lambda pair: self.draw(*pair), pairs, self.values.size), self.models
        )

    @property
    def models(self) -> dict[str, str]:
        return {
            v.name: "normal" for v in incomplete(self.design.variables)
        } | self._remainder.models

    def position(self, number: Variable) -> int:
        return int(self.design.spans[number.name].start) - 1

    def with_least_ridge(self, attempt: Callable[[float], Outcome]) -> Outcome:
        """Run with the user's ridge, or with the smallest of a few under which the model exists."""
        asked = self._request.options.ridge
        for ridge in [asked] if asked is not None else self._ridges():
            try:
                outcome = attempt(ridge)
            except np.linalg.LinAlgError:
                continue
            if ridge and asked is None:
                self._request.events.note(
                    "ridge",
                    f"A ridge prior worth {ridge:.3g} rows was added, because some columns are "
                    "collinear or too rarely observed together.",
                )
            outcome.settings["ridge"] = ridge
            return outcome
        raise InputError(
            "The normal model's covariance is singular. Leave out `ridge` or raise it, "
            "or use `method: mice`."
        )

    def _ridges(self) -> list[float]:
        rows, width, seen = self.data.total, self.data.width, ~self.data.missing
        pairs = (seen.T * self.data.counts) @ seen
        fewest_pairs, fewest = pairs.min(), float(pairs.diagonal().min())
        # A bootstrap holds about two thirds of the rows.
        shortfall = 1.5 * width + 4 - fewest
        if shortfall > 0 or fewest_pairs < 3 or self._has_unseen_level():
            first = max(shortfall, 1.0)
            return [first, 10 * first, 100 * first]
        return [0.0, *sorted({max(1e-6 * rows, 1e-3), 1.0}), 0.01 * rows + 2, rows + 2.0]

    def _has_unseen_level(self) -> bool:
        """Whether some number is hardly ever observed at some level of a category."""
        for category in self.design.variables:
            for number in self.numbers if category.is_category else []:
                codes = category.values[~(number.mask | category.mask)].astype(np.int64)
                counts = np.bincount(codes, minlength=category.levels)
                if (counts[category.indicated_levels] < 3).any():
                    return True
        return False

    @cached_property
    def _by_pattern(self) -> dict[str, Ints]:
        """Each number's gaps, in the order in which the patterns meet them."""
        place = np.empty(len(self.values), dtype=np.int64)
        place[self.index.order] = np.arange(len(place))
        return {number.name: np.argsort(place[number.missing]) for number in self.numbers}

    def draw(self, model: Normal, rng: np.random.Generator) -> dict[str, Draw]:
        """One imputation under the model; without noise, the conditional means."""
        blocks = incomplete_rows(self.values, self.index)
        if not self._noise:
            features = self.values.copy()
            for rows, positions in blocks:
                features[positions] = (
                    rows.complete(model.mean, model.precision).residuals[:, 1:] + model.mean
                )
            return from_predictions(self.design, features, self._request.events)
        found: list[list[Floats]] = [[] for _ in self.numbers]
        columns = [self.position(number) for number in self.numbers]
        for rows, _ in blocks:
            residuals = rows.complete(model.mean, model.precision, rng).residuals[:, 1:]
            sizes = np.diff(rows.starts)
            places = [np.flatnonzero(np.repeat(rows.missing[:, j], sizes)) for j in columns]
            self._redraw_outside_bounds(residuals, places, model, rng)
            for parts, own, j in zip(found, places, columns, strict=True):
                parts.append(residuals[own, j] + model.mean[j])
        draws = {}
        for number, parts in zip(self.numbers, found, strict=True):
            draws[number.name] = Draw(np.empty(len(number.missing)))
            draws[number.name].values[self._by_pattern[number.name]] = np.concatenate(parts)
        return self._remainder.complete(draws, rng)

    def _redraw_outside_bounds(
        self, residuals: Floats, gaps: Sequence[Ints], model: Normal, rng: np.random.Generator
    ) -> None:
        """Gibbs steps on the truncated conditionals, in the rows where any draw fell outside."""
        offending = np.zeros(len(residuals), dtype=bool)
        pairs = list(zip(self.numbers, gaps, strict=True))
        for number, places in pairs:
            values = residuals[places, self.position(number)] + model.mean[self.position(number)]
            outside = (values < number.low) | (values > number.high)
            if outside.any():
                offending[places[outside]] = True
                note_redrawn(number, self._request.events)
        for number, places in pairs * _BOUNDS_SWEEPS if offending.any() else []:
            j = self.position(number)
            rows, precision = places[offending[places]], model.precision[j]
            means = model.mean[j] + residuals[rows, j] - residuals[rows] @ precision / precision[j]
            drawn = truncated_normal(rng, means, precision[j] ** -0.5, number.low, number.high)
            residuals[rows, j] = drawn - model.mean[j]

    def warn_not_converged(self, what: str, remedy: str) -> None:
        sparsest = sorted(self.numbers, key=lambda number: -len(number.missing))[:3]
        self._request.events.warn(
            "not_converged",
            f"{what} {remedy}, set `ridge` (try {max(round(0.01 * len(self.values)), 1)}), or give "
            f"the least observed columns ({listed(v.name for v in sparsest)}) `role: keep`.",
        )
