"""The terms of a regression that can bend: powers, hinges and products of design columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.imputation.column_models.powers import Power
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.linalg import products

# What a term has in place of a second feature.
PLAIN, ABOVE_KNOT, BELOW_KNOT = -1, -2, -3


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
    """Each term is a feature by itself, beyond a knot, or times a second one.

    Outside the range from `low` to `high` that the features had in the fit, a product goes on as a
    plane. A square that went on growing could run away with the fills that it predicts.
    """

    low: Floats
    high: Floats
    first: Ints
    second: Ints
    knots: Floats
    factors: Floats  # They scale the terms, so that one prior suits every coefficient.

    @classmethod
    def listed(cls, cells: Floats, terms: Sequence[tuple[int, int, float]]) -> "Terms":
        first, second, knots = np.array(terms, dtype=np.float64).reshape(-1, 3).T.copy()
        ends = cells.min(axis=0), cells.max(axis=0)
        return cls(*ends, first.astype(np.int64), second.astype(np.int64), knots, knots * 0 + 1)

    def __len__(self) -> int:
        return len(self.first)

    def only(self, kept: Bools | Ints) -> "Terms":
        own = (cells[kept] for cells in (self.first, self.second, self.knots, self.factors))
        return Terms(self.low, self.high, *own)

    def joined(self, other: "Terms") -> "Terms":
        names = "first", "second", "knots", "factors"
        own = (np.append(getattr(self, name), getattr(other, name)) for name in names)
        return Terms(self.low, self.high, *own)

    def scaled(self, factors: Floats) -> "Terms":
        return replace(self, factors=self.factors * factors)

    def matrix(self, cells: Floats, spare: int = 0) -> Floats:
        """From rows × features: an intercept, the terms, and `spare` columns of zeros."""
        own = self.low, self.high, self.first, self.second, self.knots, self.factors
        return _expanded(cells, *own, spare)


@compiled
def _expanded(
    cells: Floats,
    low: Floats,
    high: Floats,
    first: Ints,
    second: Ints,
    knots: Floats,
    factors: Floats,
    spare: int,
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
            elif k != PLAIN:
                inside = min(max(value, low[j]), high[j])
                other = min(max(cells[i, k], low[k]), high[k])
                value = value * other + inside * (cells[i, k] - other)
            found[i, 1 + t] = value * factors[t]
    return found
