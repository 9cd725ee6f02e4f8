"""The layout of a design matrix: an intercept, then each variable's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.data.row_identity import repeat_numbers
from mdcore.data.variables import Variable
from mdcore.numeric.arrays import Bools, Floats, Ints, side_by_side
from mdcore.numeric.noise import scrambled

_MOST_DOUBLES = 2_000_000
FOLDS = 4


@dataclass(frozen=True)
class Design:
    variables: Sequence[Variable]
    known_folds: Ints | None = None  # For rows that were in another design, with other gaps.

    @cached_property
    def folds(self) -> Ints:
        """By a row's observed values, so that its fold is the same in a sample and a partition."""
        if self.known_folds is not None:
            return self.known_folds
        hashes = np.zeros(len(self.variables[0].values), np.uint64)
        for variable in self.variables:
            bits = np.where(variable.mask, np.inf, variable.values).view(np.uint64)
            hashes = scrambled(hashes ^ bits)
        return (scrambled(hashes + repeat_numbers(hashes)) % np.uint64(FOLDS)).astype(np.int64)

    @cached_property
    def spans(self) -> dict[str, slice]:
        spans, start = {}, 1
        for variable in self.variables:
            spans[variable.name] = slice(start, start + variable.width)
            start += variable.width
        return spans

    @cached_property
    def owners(self) -> list[str]:
        """The variable behind each column; the intercept has none."""
        return ["", *(v.name for v in self.variables for _ in range(v.width))]

    def columns_of(self, variables: Sequence[Variable]) -> Ints:
        """The intercept's column and those of the variables."""
        spans = (self.spans[variable.name] for variable in variables)
        return np.array([0, *(j for span in spans for j in range(span.start, span.stop))])

    def is_observed(self, rows: Ints) -> Bools:
        """Rows × columns."""
        masks = [np.zeros(len(rows), dtype=bool), *(v.mask[rows] for v in self.variables)]
        return ~np.repeat(masks, [1, *(v.width for v in self.variables)], axis=0).T

    def for_a_chain(self) -> Floats:
        """Each chain has its own, so a large one is kept in single precision."""
        is_large = len(self.variables[0].values) * len(self.owners) > _MOST_DOUBLES
        return self.matrix(dtype=np.float32 if is_large else np.float64)

    def matrix(self, gap: float | None = None, dtype: type = np.float64) -> Floats:
        """Every row, with NaN or `gap` in missing cells. Columns are centred: 0 is the mean."""
        columns = [np.ones(len(self.variables[0].values))]
        for variable in self.variables:
            columns += (
                f.astype(dtype, copy=False) if variable.is_category else f
                for f in variable.features(variable.values)
            )
        matrix = side_by_side(columns, dtype)
        if gap is not None:
            for variable in self.variables:
                matrix[variable.missing, self.spans[variable.name]] = gap
        return matrix

    def put(self, matrix: Floats, variable: Variable, rows: Ints | slice, values: Floats) -> None:
        for j, feature in enumerate(variable.features(values), self.spans[variable.name].start):
            matrix[rows, j] = feature

    def put_all(self, matrix: Floats, fills: Mapping[str, Floats]) -> None:
        """Fill all the gaps of each variable that is named."""
        for variable in self.variables:
            if variable.name in fills:
                self.put(matrix, variable, variable.missing, fills[variable.name])
