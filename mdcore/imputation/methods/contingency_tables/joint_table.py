"""Filling a mixed table from a contingency table: what `loglinear` and `lattice` share."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.errors import InputError
from mdcore.estimation.contingency import Contingency, tabulate
from mdcore.estimation.loglinear_model import FitTest
from mdcore.events import listed
from mdcore.imputation.methods.chained.remainder import Remainder
from mdcore.imputation.request import Outcome, Request, incomplete
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.numeric.noise import StreamNoise

_MOST_WORK = 2_500_000  # Cells times two-way margins.
_BINS = 4
_ROWS_PER_CELL = 10


class JointTable:
    """Categories are the table's axes. Numbers join in quartiles while the rows can bear it."""

    def __init__(
        self,
        variables: Sequence[Variable],
        request: Request,
        named: Sequence[str],
        for_new_rows: bool = False,
    ) -> None:
        """New rows may have gaps anywhere, so for them a complete category counts as drawn too."""
        self._request, originals = request, {variable.name: variable for variable in variables}
        if unknown := [name for name in named if name not in originals]:
            raise InputError(
                f"{listed(unknown)} cannot be in the contingency table: it is no column, or is "
                "passed through. Correct the name, or give the column `role: category`."
            )
        self.axes = _choose_axes(variables, named, only_named=bool(request.options.margins))
        self.names = [axis.name for axis in self.axes]
        wanted = self.axes if for_new_rows else incomplete(self.axes)
        self.drawn = [axis for axis in wanted if originals[axis.name].is_category]
        drawn = {variable.name for variable in self.drawn}
        rest = [variable for variable in incomplete(variables) if variable.name not in drawn]
        self.remainder = Remainder(Design(variables), rest, request)
        for name, model in self.remainder.models.items():
            request.events.note(
                "outside_table_model",
                f"{name} is a number, or does not fit in the contingency table, so its gaps are "
                f"drawn by a {model} model, given the completed categories.",
                name,
            )
        if self.drawn:
            self.table = tabulate_axes(self.axes)
            if unused := [name for name in originals if name not in self.names]:
                message = f"The contingency table leaves out {listed(unused)}."
                request.events.note("predictors_selected", message)

    def models(self, method: str) -> dict[str, str]:
        return {variable.name: method for variable in self.drawn} | self.remainder.models

    def without_table(self) -> Outcome:
        """For when no category that fits the table has a gap."""
        imputations = [self.remainder.complete({}, rng) for rng in self._request.generators()]
        return Outcome(imputations, self.remainder.models)

    def draw(self, probabilities: Floats, rng: np.random.Generator) -> dict[str, Draw]:
        cells = self.table.draw_rows(probabilities, StreamNoise(rng, len(self.table.group_of)))
        levels = dict(zip(self.names, cells, strict=True))
        draws = {v.name: Draw(levels[v.name][v.missing].astype(np.float64)) for v in self.drawn}
        return self.remainder.complete(draws, rng)

    def warn_if_poor(self, test: FitTest, remedy: str) -> None:
        # Below a few rows a cell, G² is not near its χ² distribution.
        is_dense = self.table.counts.sum() >= 5 * self.table.size
        if is_dense and test.p_value is not None and test.p_value < 0.01:
            self._request.events.warn(
                "poor_fit",
                f"The data contradict the model ({test.model}): G² = {test.statistic:.1f} on "
                f"{test.df:,} df. {remedy}",
            )


def _choose_axes(
    variables: Sequence[Variable], named: Sequence[str], only_named: bool
) -> list[Variable]:
    """The named columns, then the incomplete categories, then what is most related to those."""
    chosen = {v.name: _binned(v) for v in variables if v.name in named}
    wanted = sorted((v for v in incomplete(variables) if v.is_category), key=lambda v: v.levels)
    others = sorted(variables, key=lambda v: (not v.is_category, -_relatedness(v, wanted)))
    for variable in [] if only_named else [*wanted, *others]:
        if variable.name not in chosen:
            axis = _binned(variable)
            cells = axis.levels * math.prod(other.levels for other in chosen.values())
            if variable.is_category:
                fits = cells * max(math.comb(len(chosen) + 1, 2), 10) <= _MOST_WORK
            else:
                fits = cells <= min(len(axis.values) // _ROWS_PER_CELL, 5000)
            if fits:
                chosen[variable.name] = axis
    return [chosen[variable.name] for variable in variables if variable.name in chosen]


def tabulate_axes(axes: Sequence[Variable]) -> Contingency:
    codes = np.column_stack([np.nan_to_num(axis.values, nan=-1) for axis in axes])
    return tabulate(codes.astype(np.int64), [axis.levels for axis in axes])


def bin_edges(number: Variable) -> Floats:
    """Its quartiles, but for any that would make an empty bin."""
    seen = number.values[number.observed]
    quartiles = np.quantile(seen, np.arange(1, _BINS) / _BINS)
    edges: Floats = quartiles[np.unique(np.searchsorted(quartiles, seen))[:-1]]
    return edges


def in_bins(number: Variable, edges: Floats) -> Variable:
    values = np.where(number.mask, np.nan, np.searchsorted(edges, number.values))
    return replace(number, values=values, levels=len(edges) + 1, labels=None)


def _binned(variable: Variable) -> Variable:
    return variable if variable.is_category else in_bins(variable, bin_edges(variable))


def _relatedness(variable: Variable, wanted: Sequence[Variable]) -> float:
    rows = evenly_spaced(len(variable.values), 2000)

    def unit_columns(v: Variable) -> Floats:
        columns = np.nan_to_num(np.reshape(v.features(v.values[rows]), (-1, len(rows))))
        return columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-9)  # type: ignore[no-any-return]

    own = unit_columns(variable)
    return sum(float(np.square(own @ unit_columns(other).T).sum()) for other in wanted[:10])
