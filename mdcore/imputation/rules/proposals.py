"""Values to try in a cell whose draw broke a rule. Donors give them, so none pile on a bound."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mdcore.data.columns import Table
from mdcore.imputation.rules.constraints import ConditionConstraint, Constraint, FormulaConstraint
from mdcore.imputation.rules.curves import root_from, tidied
from mdcore.imputation.rules.key_choices import KeyChoices
from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.model_inputs import reachable
from mdcore.imputation.rules.ranges import Ranges
from mdcore.imputation.rules.row_matching import Matcher, by_pattern
from mdcore.imputation.rules.system import System
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Noise
from mdcore.structure.rule_forms import Order

_NEAR_DONORS = 10  # On each side.
_SHARE_OF_A_SOURCE = 0.4
_NO_COLUMN = -1


class Proposer:
    """Each source gives NaN for the rows that it has nothing to say about."""

    def __init__(self, system: System, donors: Table) -> None:
        self.system, self._donors = system, donors
        self._cells: dict[int, Floats] = {}
        self.keys = KeyChoices(system, system.lookups, self.donor_cells)
        self._neighbours: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}

    def use(self, lookups: Lookups) -> None:
        """Take keys from these from now on."""
        self.keys = KeyChoices(self.system, lookups, self.donor_cells)

    def donor_cells(self, column: int) -> Floats:
        if column not in self._cells:
            own = self._donors.columns[self.system.names[column]]
            self._cells[column] = self.system.domains[column].known(own)
        return self._cells[column]

    def propose(
        self, column: int, ranges: Ranges, rows: Ints, noise: Noise, is_wide: bool
    ) -> Floats:
        """A value for each of `rows`. A wide search gives each source a part of them."""
        values = np.full(len(rows), np.nan)
        sources = [self._tied, self._matching_key, self._between_bounds]
        if is_wide:
            sources += [self._seen_key, self._beside_others, self._any_level, self._anywhere]
        for turn, source in enumerate([*sources, self._seen_key, self._in_range, self._anywhere]):
            at = np.flatnonzero(np.isnan(values))
            if is_wide and turn < len(sources):
                at = at[noise.of(at).uniform() < _SHARE_OF_A_SOURCE]
            if len(at):
                values[at] = source(column, ranges, rows[at], noise.of(at))
        return self.at_roots(column, ranges, rows, values)

    def fallback(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """Something that each cell can hold, whatever the other rules say."""
        values = self._in_range(column, ranges, rows, noise)
        return np.where(np.isnan(values), self._anywhere(column, ranges, rows, noise), values)

    def at_roots(self, column: int, ranges: Ranges, rows: Ints, values: Floats) -> Floats:
        """Where a formula waits for this cell alone, each value moves to a root near it."""
        domain = self.system.domains[column]
        for c in self._constraints_of(column):
            if isinstance(c, FormulaConstraint) and domain.column.name in c.rule.turning:
                j, cells = c.columns.index(column), ranges.values(c.columns, rows)
                cells[j] = values
                at = np.flatnonzero(ranges.applies[c.number, rows] & ~np.isnan(cells).any(axis=0))
                cells = cells[:, at]
                roots = tidied(root_from(values[at], c.errors_by(j, cells)))
                cells[j] = domain.plausible(roots)
                exact = domain.storable(domain.valid.nearest(roots))
                values[at] = np.where(c.holds(cells), cells[j], exact)
        return values

    def _constraints_of(self, column: int) -> Iterator[Constraint]:
        return (c for c in self.system.constraints if column in c.columns)

    def _tied(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        values = np.full(len(rows), np.nan)
        for c in self.system.dependencies:
            if c.columns[-1] == column:
                cells = ranges.values(c.columns, rows)
                found = _picked(self.system.lookups[c.number].tied, -1, cells, noise)
                values = np.where(
                    np.isnan(values) & ~np.isnan(cells[:-1]).any(axis=0), found, values
                )
        return values

    def _matching_key(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """A key that agrees with the row in all that follows from it."""
        values = np.full(len(rows), np.nan)
        for c in self.system.dependencies:
            if column in c.columns[:-1] and len(at := np.flatnonzero(np.isnan(values))):
                values[at] = self.keys.pick(c, column, ranges, rows[at], noise.of(at))
        return values

    def _seen_key(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """A key that agrees with the row in one of its dependencies."""
        values = np.full(len(rows), np.nan)
        own = [c for c in self.system.dependencies if column in c.columns[:-1]]
        turns = noise.integers(0, len(own))
        for turn, c in enumerate(own):
            at, seen = np.flatnonzero(turns == turn), self.keys.lookups[c.number].seen
            cells = ranges.values(c.columns, rows[at])
            values[at] = _picked(seen, c.columns.index(column), cells, noise.of(at))
        return values

    @cached_property
    def _ordered(self) -> list[dict[str, set[str]]]:
        """For each column, those directly below it; and those directly above it."""
        below: dict[str, set[str]] = {}
        above: dict[str, set[str]] = {}
        for c in self.system.constraints:
            if isinstance(form := c.rule.form, Order):
                below.setdefault(form.high, set()).add(form.low)
                above.setdefault(form.low, set()).add(form.high)
        return [below, above]

    def _between_bounds(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """A donor's distance from the nearest bounding column, or its place between two."""
        names, values = self.system.names, np.full(len(rows), np.nan)
        if not any(names[column] in links for links in self._ordered):
            return values
        sides, is_nearest = [], []
        for links, sign in zip(self._ordered, (1, -1), strict=True):
            others = sorted(map(names.index, reachable(names[column], links)))
            # The column itself is open, so it comes out as the nearest where no bound is known.
            known = np.nan_to_num(sign * ranges.values([column, *others], rows), nan=-np.inf)
            sides.append([_NO_COLUMN, *others])
            is_nearest.append(np.arange(len(known))[:, None] == known.argmax(axis=0))
        for flags, at in by_pattern(np.vstack(is_nearest)):
            low, high = (np.array([*sides[0], *sides[1]])[flags]).tolist()
            if max(low, high) != _NO_COLUMN:
                values[at] = self._like_neighbour(column, low, high, ranges, rows[at], noise.of(at))
        return values

    def _beside_others(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """Under a condition, a donor's distance from another number that the condition names."""
        domains, values = self.system.domains, np.full(len(rows), np.nan)
        conditions = [c for c in self._constraints_of(column) if isinstance(c, ConditionConstraint)]
        others = [j for c in conditions for j in c.columns if j != column and domains[j].is_number]
        turns = noise.integers(0, 2 * len(others))
        for turn, other in enumerate(2 * others if domains[column].is_number else []):
            at = np.flatnonzero(turns == turn)
            low, high = (other, _NO_COLUMN) if turn < len(others) else (_NO_COLUMN, other)
            values[at] = self._like_neighbour(column, low, high, ranges, rows[at], noise.of(at))
        return values

    def _like_neighbour(
        self, column: int, low: int, high: int, ranges: Ranges, rows: Ints, noise: Noise
    ) -> Floats:
        """From donors that are near in the bound, or in the width between two."""
        bounds = [j for j in (low, high) if j != _NO_COLUMN]
        if (column, low, high) not in self._neighbours:
            near, origin, unit = _frame_of(np.array([self.donor_cells(j) for j in bounds]))
            places = (self.donor_cells(column) - origin) / unit
            passes: Bools = places <= 0 if low == _NO_COLUMN else places >= 0
            if len(bounds) == 2:
                passes &= (places <= 1) & (unit > 0)
            order = np.flatnonzero(passes)[np.argsort(near[passes], kind="stable")]
            self._neighbours[column, low, high] = near[order], places[order]
        ordered, places = self._neighbours[column, low, high]
        if not len(places):
            return np.full(len(rows), np.nan)
        near, origin, unit = _frame_of(ranges.values(bounds, rows))
        start, stop = (np.searchsorted(ordered, near, side) for side in ("left", "right"))
        reach = np.where(stop - start < _NEAR_DONORS, _NEAR_DONORS, 0)
        picks = noise.integers(np.maximum(start - reach, 0), np.minimum(stop + reach, len(places)))
        return self.system.domains[column].plausible(origin + unit * places[picks])

    def _in_range(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        return _among(self.system.domains[column].observed, column, ranges, rows, noise)

    def _any_level(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """A rare value has the chance of a common one."""
        return _among(self.system.domains[column].distinct, column, ranges, rows, noise)

    def _anywhere(self, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
        """For a range that no donor lies in: evenly between its ends, or near the one it has."""
        domain, (low, high) = self.system.domains[column], ranges.ends([column], rows)
        if not domain.is_number:
            return self._any_level(column, ranges, rows, noise)
        low, high, spread = low[0], high[0], domain.spread or domain.shown.step or 1.0
        least, most = domain.observed[[0, -1]] if len(domain.observed) else (0.0, 0.0)
        start = np.maximum(low, np.minimum(least, high) - spread)
        stop = np.minimum(high, np.maximum(most, low) + spread)
        exact = start + noise.uniform() * (stop - start)
        values = domain.plausible(exact)
        for grid in domain.grids:
            rounded = domain.storable(
                np.clip(grid.nearest(exact), grid.above(low), grid.below(high))
            )
            values = np.where((values >= low) & (values <= high), values, rounded)
        return values


def _picked(matcher: Matcher, column: int, cells: Floats, noise: Noise) -> Floats:
    return np.append(matcher.entries[column], np.nan)[matcher.pick(cells, noise.uniform())]


def _frame_of(bounds: Floats) -> tuple[Floats, Floats, Floats]:
    """What makes donors near, and the origin and the unit that a place is measured in."""
    if len(bounds) == 1:
        return bounds[0], bounds[0], np.ones(bounds.shape[1])
    return bounds[1] - bounds[0], bounds[0], bounds[1] - bounds[0]


def _among(ordered: Floats, column: int, ranges: Ranges, rows: Ints, noise: Noise) -> Floats:
    start = np.searchsorted(ordered, ranges.low[column, rows])
    stop = np.searchsorted(ordered, ranges.high[column, rows], "right")
    picks = noise.integers(start, stop)
    values = np.full(len(rows), np.nan)
    values[stop > start] = ordered[picks[stop > start]]
    return values
