"""Filling rows under a given normal model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.estimation.normal_model import Normal
from mdcore.estimation.pseudo_rows import PseudoRows, compress, drawn_residuals, incomplete_rows
from mdcore.events import EventLog
from mdcore.imputation.best_values import from_predictions
from mdcore.imputation.column_models.linear import note_redrawn
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Floats, Ints, side_by_side
from mdcore.numeric.linalg import products
from mdcore.numeric.noise import Noise
from mdcore.numeric.pattern_index import index_patterns
from mdcore.numeric.truncated import truncated_normal

_BOUNDS_SWEEPS = 5


class NormalRows:
    """A table's design matrix without its intercept. A category is there as indicators.

    `values` holds the rows pattern by pattern, so that each pass reads memory in order.
    """

    def __init__(self, variables: Sequence[Variable], events: EventLog) -> None:
        # A column never varies with the marker of its own gaps, so they have no covariance to fit.
        variables = [variable for variable in variables if not variable.is_marker]
        self.design, self._events = Design(variables), events
        self.numbers = [v for v in incomplete(variables) if not v.is_category]
        index = index_patterns([v.mask for v in variables for _ in range(v.width)])
        self._order, self.index = index.order, replace(index, order=np.arange(len(index.order)))
        features = [f for v in variables for f in v.features(v.values)]
        self.values = side_by_side(features, order=self._order)

    def compressed(self, weights: Floats | None = None) -> PseudoRows:
        """`weights` are in the table's own order."""
        return compress(self.values, self.index, None if weights is None else weights[self._order])

    def position(self, number: Variable) -> int:
        return int(self.design.spans[number.name].start) - 1

    @cached_property
    def _by_pattern(self) -> dict[str, Ints]:
        """Each number's gaps, in the order in which the patterns meet them."""
        place = np.empty(len(self.values), dtype=np.int64)
        place[self._order] = np.arange(len(place))
        return {number.name: np.argsort(place[number.missing]) for number in self.numbers}

    def best_values(self, model: Normal) -> dict[str, Draw]:
        """Each gap's conditional mean, or the level whose indicator is predicted highest."""
        features = np.empty_like(self.values)
        features[self._order] = self.values
        for rows, places in incomplete_rows(self.values, self.index):
            completion = rows.complete(model.mean, model.precision)
            features[self._order[places]] = completion.residuals[:, 1:] + model.mean
        return from_predictions(self.design, features, self._events)

    def draw_numbers(self, model: Normal, noise: Noise) -> dict[str, Draw]:
        """Each row's missing numbers, from their distribution given its observed values."""
        found: list[list[Floats]] = [[] for _ in self.numbers]
        columns = [self.position(number) for number in self.numbers]
        for rows, places in incomplete_rows(self.values, self.index):
            own_noise, sizes = noise.of(self._order[places]), np.diff(rows.starts)
            residuals = drawn_residuals(rows, model.mean, model.precision, own_noise)
            gaps = [np.flatnonzero(np.repeat(rows.missing[:, j], sizes)) for j in columns]
            self._redraw_outside_bounds(residuals, gaps, model, own_noise)
            for parts, own, j in zip(found, gaps, columns, strict=True):
                parts.append(residuals[own, j] + model.mean[j])
        draws = {}
        for number, parts in zip(self.numbers, found, strict=True):
            draws[number.name] = Draw(np.empty(len(number.missing)))
            draws[number.name].values[self._by_pattern[number.name]] = np.concatenate(parts)
        return draws

    def _redraw_outside_bounds(
        self, residuals: Floats, gaps: Sequence[Ints], model: Normal, noise: Noise
    ) -> None:
        """Gibbs steps on the truncated conditionals, in the rows where any draw fell outside."""
        offending = np.zeros(len(residuals), dtype=bool)
        pairs = list(zip(self.numbers, gaps, strict=True))
        for number, places in pairs:
            values = residuals[places, self.position(number)] + model.mean[self.position(number)]
            outside = (values < number.low) | (values > number.high)
            if outside.any():
                offending[places[outside]] = True
                note_redrawn(number, self._events)
        for number, places in pairs * _BOUNDS_SWEEPS if offending.any() else []:
            j = self.position(number)
            rows, precision = places[offending[places]], model.precision[j]
            pull = products(residuals[rows], precision, noise.is_by_row)
            means = model.mean[j] + residuals[rows, j] - pull / precision[j]
            drawn = truncated_normal(
                noise.of(rows), means, precision[j] ** -0.5, number.low, number.high
            )
            residuals[rows, j] = drawn - model.mean[j]
