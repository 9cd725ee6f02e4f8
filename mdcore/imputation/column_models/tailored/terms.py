"""The terms of a regression that can bend: powers, hinges and products of design columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.linalg import products

# What a term has in place of a second feature.
PLAIN, ABOVE_KNOT, BELOW_KNOT = -1, -2, -3


class Term(NamedTuple):
    first: int
    second: int = PLAIN
    third: int = PLAIN
    knot: float = 0.0


@dataclass(frozen=True)
class Features(Storable, tag="features"):
    """Design columns, then the logarithms of the skewed ones, then perhaps a propensity score."""

    columns: Ints
    logged: Ints  # Places in `columns`.
    logarithms: Sequence[Power]
    propensity: Floats | None = None  # Weights for all the features before it.

    def of(self, rows: Floats) -> Floats:
        plain = len(self.columns)
        cells = np.empty((len(rows), plain + len(self.logged) + (self.propensity is not None)))
        cells[:, :plain] = rows.take(self.columns, axis=1)
        for j, (place, power) in enumerate(zip(self.logged, self.logarithms, strict=True), plain):
            cells[:, j] = power.forward(cells[:, place])
        if self.propensity is not None:
            cells[:, -1] = products(cells[:, :-1], self.propensity, by_row=True)
        return cells


@dataclass(frozen=True)
class Terms(Storable, tag="terms"):
    """Each term is a feature by itself, beyond a knot, or times a second and perhaps a third.

    Fills that predict each other could run away on a product, so it stays within the range that it
    had in the fit. Where one of two features leaves its own, `low` to `high`, it goes on straight.
    """

    low: Floats
    high: Floats
    first: Ints
    second: Ints
    third: Ints
    knots: Floats
    ranges: Floats  # Products × 2. The other terms have a row too, which is not used.
    factors: Floats  # They scale the terms, so that one prior suits every coefficient.

    @classmethod
    def listed(cls, cells: Floats, terms: Sequence[Term]) -> "Terms":
        *factors, knots = np.array(terms, dtype=np.float64).reshape(-1, 4).T.copy()
        first, second, third = (own.astype(np.int64) for own in factors)
        ranges, ones = _product_ranges(cells, first, second, third), np.ones(len(knots))
        return cls(cells.min(axis=0), cells.max(axis=0), first, second, third, knots, ranges, ones)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def _by_term(self) -> tuple[Any, ...]:
        return self.first, self.second, self.third, self.knots, self.ranges, self.factors

    def only(self, kept: Bools | Ints) -> "Terms":
        own = (cells[kept] for cells in self._by_term)
        return Terms(self.low, self.high, *own)

    def joined(self, other: "Terms") -> "Terms":
        own = map(np.concatenate, zip(self._by_term, other._by_term, strict=True))
        return Terms(self.low, self.high, *own)

    def scaled(self, factors: Floats) -> "Terms":
        return replace(self, factors=self.factors * factors)

    def matrix(self, cells: Floats, spare: int = 0) -> Floats:
        """From rows × features: an intercept, the terms, and `spare` columns of zeros."""
        return _expanded(cells, spare, self.low, self.high, *self._by_term)


@compiled
def _product_ranges(cells: Floats, first: Ints, second: Ints, third: Ints) -> Floats:
    ranges = np.zeros((len(first), 2))
    for i in range(len(cells)):
        for t in range(len(first)):
            if second[t] >= 0:
                product = cells[i, first[t]] * cells[i, second[t]]
                product *= cells[i, third[t]] if third[t] >= 0 else 1.0
                ranges[t, 0], ranges[t, 1] = min(ranges[t, 0], product), max(ranges[t, 1], product)
    return ranges


@compiled
def _expanded(
    cells: Floats,
    spare: int,
    low: Floats,
    high: Floats,
    first: Ints,
    second: Ints,
    third: Ints,
    knots: Floats,
    ranges: Floats,
    factors: Floats,
) -> Floats:
    found = np.zeros((len(cells), 1 + len(first) + spare))
    for i in range(len(cells)):
        found[i, 0] = 1.0
        for t in range(len(first)):
            j, k = first[t], second[t]
            value = cells[i, j]
            if k == ABOVE_KNOT:
                value = max(value - knots[t], 0.0)
            elif k == BELOW_KNOT:
                value = max(knots[t] - value, 0.0)
            elif third[t] >= 0:
                value = min(
                    max(value * cells[i, k] * cells[i, third[t]], ranges[t, 0]), ranges[t, 1]
                )
            elif k != PLAIN:
                inside = min(max(value, low[j]), high[j])
                other = min(max(cells[i, k], low[k]), high[k])
                value = (value - inside) * other + inside * (cells[i, k] - other)
                value += min(max(inside * other, ranges[t, 0]), ranges[t, 1])
            found[i, 1 + t] = value * factors[t]
    return found
