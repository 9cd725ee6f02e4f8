"""What each cell of some rows can still be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.imputation.rules.domains import Domain
from mdcore.numeric.arrays import Bools, Floats, Ints

NO_RULE = -1
_BY_ROW = ("low", "high", "fixed_by", "applies", "wants_seen", "is_due", "is_loose", "failed")


@dataclass
class Ranges:
    """A cell is *known* if its two ends are equal, and *open* if they are not.

    Both ends are NaN where a cell is empty and will stay so. The last axis is always the rows.
    """

    domains: Sequence[Domain]
    rules_of: Sequence[Ints]  # By column.
    low: Floats  # Columns × rows.
    high: Floats
    fixed_by: Ints  # The rule that made each cell known.
    applies: Bools  # Rules × rows.
    wants_seen: Bools  # Where a dependency's missing key must make a combination that was seen.
    is_due: Bools  # Where a rule has to be looked at again.
    is_loose: Bools  # The rows whose cells are sought within rounding, and not solved for.
    failed: Ints  # The first rule that each row was found to break.

    def take(self, rows: Ints) -> "Ranges":
        return replace(self, **{name: getattr(self, name).take(rows, -1) for name in _BY_ROW})

    def put(self, rows: Ints, other: "Ranges") -> None:
        for name in _BY_ROW:
            getattr(self, name)[..., rows] = getattr(other, name)

    def copy(self) -> "Ranges":
        return replace(self, **{name: getattr(self, name).copy() for name in _BY_ROW})

    def ends(self, columns: Sequence[int], rows: Ints) -> tuple[Floats, Floats]:
        return (
            np.array([self.low[j].take(rows) for j in columns]),
            np.array([self.high[j].take(rows) for j in columns]),
        )

    def values(self, columns: Sequence[int], rows: Ints) -> Floats:
        """NaN where a cell is not known."""
        low, high = self.ends(columns, rows)
        return np.where(low == high, low, np.nan)

    def is_open(self, column: int) -> Bools:
        return np.asarray(self.low[column] < self.high[column])

    def fail(self, rows: Ints, rule: int) -> None:
        self.failed[rows[self.failed[rows] == NO_RULE]] = rule

    def fix(self, column: int, rows: Ints, values: Floats, rule: int) -> None:
        """A row fails if its cell cannot take the value."""
        if not len(rows):
            return
        fits = (values >= self.low[column, rows]) & (values <= self.high[column, rows])
        fits &= self.domains[column].allows(values)
        self.fail(rows[~fits], rule)
        rows = rows[fits]
        self.low[column, rows] = self.high[column, rows] = values[fits]
        self.fixed_by[column, rows] = rule
        self._wake(column, rows)

    def narrow(self, column: int, rows: Ints, low: Floats, high: Floats, rule: int) -> None:
        """For open cells. An end that is NaN says nothing."""
        if not len(rows):
            return
        domain, old_low, old_high = self.domains[column], *self.ends([column], rows)
        low = np.fmax(domain.storable(domain.valid.above(low)), old_low[0])
        high = np.fmin(domain.storable(domain.valid.below(high)), old_high[0])
        self.fail(rows[low > high], rule)
        is_fixed = low == high
        self.fix(column, rows[is_fixed], low[is_fixed], rule)
        # A change in the last digits would keep two equations waking each other.
        moved = _differs(low, old_low[0]) | _differs(high, old_high[0])
        if domain.valid.step:
            moved = (low > old_low[0]) | (high < old_high[0])
        moved &= low < high
        rows = rows[moved]
        self.low[column, rows], self.high[column, rows] = low[moved], high[moved]
        self._wake(column, rows)

    def _wake(self, column: int, rows: Ints) -> None:
        for rule in self.rules_of[column]:
            self.is_due[rule, rows] = True


def _differs(new: Floats, old: Floats) -> Bools:
    return np.asarray(np.abs(new - old) > 1e-10 * np.abs(new))
