"""The values that a missing key may take, given what its row shows of all that follows from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdcore.imputation.rules.constraints import Constraint
from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.ranges import Ranges
from mdcore.imputation.rules.row_matching import Matcher, by_pattern, hashes_of, places_in
from mdcore.imputation.rules.system import System
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Noise

_MOST_MATCHED_COLUMNS = 7
_MOST_PATTERNS = 16
_PASSED_OVER = 0.3


class _Candidates(NamedTuple):
    """Keys that have values in the same columns. In the others, any value matches."""

    has_value: Bools
    matcher: Matcher

    def pick(self, cells: Floats, shares: Floats) -> Ints:
        return self.matcher.pick(np.where(self.has_value[:, None], cells, np.nan), shares)


class KeyChoices:
    def __init__(
        self, system: System, lookups: Lookups, donor_cells: Callable[[int], Floats]
    ) -> None:
        self._system, self.lookups, self._donor_cells = system, lookups, donor_cells
        self._by_keys: dict[frozenset[int], tuple[list[int], list[_Candidates]]] = {}

    def has_match(self, dependency: Constraint, ranges: Ranges) -> tuple[Ints, Bools]:
        """The rows that lack a key, and whether a key that has all its values fits each."""
        lacks_key = np.any([ranges.is_open(j) for j in dependency.columns[:-1]], axis=0)
        rows = np.flatnonzero(lacks_key & ranges.applies[dependency.number])
        if len(rows):
            columns, candidates = self._candidates(dependency)
            if candidates and candidates[0].has_value.all():
                return rows, candidates[0].matcher.has(ranges.values(columns, rows))
        return rows, np.zeros(len(rows), dtype=bool)

    def pick(
        self, dependency: Constraint, column: int, ranges: Ranges, rows: Ints, noise: Noise
    ) -> Floats:
        """As often as each is seen. A key with open columns comes up only where no other fits."""
        columns, candidates = self._candidates(dependency)
        cells, values = ranges.values(columns, rows), np.full(len(rows), np.nan)
        for own in candidates:
            at = np.flatnonzero(np.isnan(values))
            if not own.has_value.all() and own is not candidates[-1]:
                at = at[noise.of(at).uniform() > _PASSED_OVER]
            picks = own.pick(cells[:, at], noise.of(at).uniform())
            values[at] = np.append(own.matcher.entries[columns.index(column)], np.nan)[picks]
        return values

    def _candidates(self, dependency: Constraint) -> tuple[list[int], list[_Candidates]]:
        """The keys and the most telling of the columns that they fix; the best known keys first."""
        keys = list(dependency.columns[:-1])
        if frozenset(keys) not in self._by_keys:
            entries, weights = self._all_keys(keys)
            cells = self._with_consequences(dict(zip(keys, entries, strict=True)))
            fixed = sorted(
                cells.keys() - keys, key=lambda j: (-len(self._system.domains[j].distinct), j)
            )
            columns = keys + fixed[:_MOST_MATCHED_COLUMNS]
            entries = np.array([cells[j] for j in columns])
            self._complete_from_donors(columns, len(keys), entries)
            patterns = sorted(by_pattern(~np.isnan(entries)), key=lambda p: (-p[0].sum(), *p[0]))
            self._by_keys[frozenset(keys)] = (
                columns,
                [
                    _Candidates(has_value, Matcher(entries[:, at], weights[at]))
                    for has_value, at in patterns[:_MOST_PATTERNS]
                ],
            )
        return self._by_keys[frozenset(keys)]

    def _complete_from_donors(self, columns: list[int], keys: int, entries: Floats) -> None:
        """A customer may never show a city, and yet show the country that the city must be in."""
        donors = np.array([self._donor_cells(j) for j in columns])
        hashes = hashes_of(donors[:keys])
        for j in np.flatnonzero(np.isnan(entries).any(axis=1)):
            own, at = np.flatnonzero(~np.isnan(donors[j])), np.flatnonzero(np.isnan(entries[j]))
            ordered, first = np.unique(hashes[own], return_index=True)
            places = places_in(ordered, hashes_of(entries[:keys, at]))
            entries[j, at] = np.append(donors[j, own[first]], np.nan)[places]

    def _all_keys(self, keys: list[int]) -> tuple[Floats, Ints]:
        """Those of the donors, and those of the lookups, which cover more rows."""
        donors = np.array([self._donor_cells(j) for j in keys])
        donors = donors[:, ~np.isnan(donors).any(axis=0)]
        sources = [_distinct(donors, np.ones(donors.shape[1], dtype=np.int64), np.add)]
        for c in self._system.dependencies:
            if set(c.columns[:-1]) == set(keys):
                seen = self.lookups[c.number].seen
                sources.append((seen.entries[[c.columns.index(j) for j in keys]], seen.weights))
        everyone = np.hstack([entries for entries, _ in sources])
        return _distinct(everyone, np.concatenate([counts for _, counts in sources]), np.maximum)

    def _with_consequences(self, cells: dict[int, Floats]) -> dict[int, Floats]:
        while following := [
            c
            for c in self._system.dependencies
            if c.columns[-1] not in cells and cells.keys() >= set(c.columns[:-1])
        ]:
            for c in following:
                seen, keys = self.lookups[c.number].seen, [cells[j] for j in c.columns[:-1]]
                # No entry has an infinite key, so a key that is not known matches none.
                asked = np.nan_to_num(keys, nan=np.inf)
                unknown, first = np.full(len(keys[0]), np.nan), np.zeros(len(keys[0]))
                picks = seen.pick(np.vstack([asked, unknown]), first)
                cells.setdefault(c.columns[-1], np.append(seen.entries[-1], np.nan)[picks])
        return cells


def _distinct(entries: Floats, weights: Ints, merge: np.ufunc) -> tuple[Floats, Ints]:
    """In the values' order, which does not depend on what other rows come with them."""
    _, first, places = np.unique(hashes_of(entries), return_index=True, return_inverse=True)
    merged = np.zeros(len(first), dtype=np.int64)
    merge.at(merged, places, weights)
    order = np.lexsort(entries[::-1, first])
    return entries[:, first[order]], merged[order]
