"""A mixed table under a normal model: its data for the fit, its ridge, and its draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.errors import InputError
from mdcore.estimation.normal_model import Normal
from mdcore.estimation.pseudo_rows import PseudoRows
from mdcore.events import listed
from mdcore.imputation.methods.chained.remainder import Remainder
from mdcore.imputation.methods.normal.normal_rows import NormalRows
from mdcore.imputation.request import Request, SharedFit, incomplete
from mdcore.numeric.noise import StreamNoise


@dataclass(frozen=True)
class NormalDraws(SharedFit):
    normals: Sequence[Normal]  # One for each imputation.


class JointNormal(NormalRows):
    """Categories join the model as indicators, and their own gaps are drawn after the numbers."""

    def __init__(self, variables: Sequence[Variable], request: Request, has_noise: bool) -> None:
        super().__init__(variables, request.events)
        self._request, self.has_noise = request, has_noise
        categories = [v for v in incomplete(variables) if v.is_category]
        self._remainder = Remainder(Design(variables), categories if has_noise else [], request)
        for category in categories:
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
        return self.compressed()

    @property
    def models(self) -> dict[str, str]:
        return {
            v.name: "normal" for v in incomplete(self.design.variables)
        } | self._remainder.models

    def draw(self, model: Normal, rng: np.random.Generator) -> dict[str, Draw]:
        """One imputation under the model; without noise, the best values."""
        if not self.has_noise:
            return self.best_values(model)
        numbers = self.draw_numbers(model, StreamNoise(rng, len(self.values)))
        return self._remainder.complete(numbers, rng)

    def with_least_ridge(self, attempt: Callable[[float], NormalDraws]) -> NormalDraws:
        """Run with the user's ridge, or with the smallest of a few under which the model exists."""
        asked = self._request.options.ridge
        for ridge in [asked] if asked is not None else self._ridges():
            try:
                found = attempt(ridge)
                # A table without gaps draws nothing, so a singular model would pass unnoticed.
                _ = [normal.root for normal in found.normals]
            except np.linalg.LinAlgError:
                continue
            if ridge and asked is None:
                self._request.events.note(
                    "ridge",
                    f"A ridge prior worth {ridge:.3g} rows was added, because some columns are "
                    "collinear or too rarely observed together.",
                )
            found.outcome.settings["ridge"] = ridge
            return found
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

    def warn_not_converged(self, what: str, remedy: str) -> None:
        sparsest = sorted(self.numbers, key=lambda number: -len(number.missing))[:3]
        self._request.events.warn(
            "not_converged",
            f"{what} {remedy}, set `ridge` (try {max(round(0.01 * len(self.values)), 1)}), or give "
            f"the least observed columns ({listed(v.name for v in sparsest)}) `role: keep`.",
        )
