"""The value that each key of a dependency has, as far as it is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mdcore.imputation.rules.domains import Domain
from mdcore.imputation.rules.row_matching import Matcher, hashes_of, places_in
from mdcore.imputation.rules.tallies import COUNT
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Hashes


@dataclass(frozen=True)
class Lookup:
    """Cells come as columns × rows: the keys, and then the column.

    A key is *open* while it has no value: it never observes the column, or its values tie.
    """

    hashes: Hashes  # Of the keys that have a value, in order.
    values: Floats
    seen: Matcher  # The combinations that a missing key may be filled to make.
    tied: Matcher
    added: Floats  # The combinations that open keys have taken.

    @classmethod
    def of(cls, tally: pl.DataFrame, seen: pl.DataFrame, domains: Sequence[Domain]) -> "Lookup":
        """Both tallies hold only the commonest values."""
        cells, counts, is_tied = _entries(tally, domains)
        own, weights, ties = (cells, counts, is_tied) if seen is tally else _entries(seen, domains)
        empty = cls(
            np.zeros(0, dtype=np.uint64),
            np.zeros(0),
            Matcher(own[:, ~ties], weights[~ties]),
            Matcher(cells[:, is_tied], counts[is_tied]),
            cells[:, :0],
        )
        return replace(empty.extended(cells[:, ~is_tied]), added=empty.added)

    def find(self, keys: Floats) -> Floats:
        """NaN where the key is open."""
        return np.append(self.values, np.nan)[places_in(self.hashes, hashes_of(keys))]

    def is_open(self, keys: Floats) -> Bools:
        """False where the key is not known."""
        return np.asarray(~np.isnan(keys).any(axis=0) & np.isnan(self.find(keys)))

    def is_beside_a_tie(self, cells: Floats) -> Bools:
        """Whether the key's values tie, and the row's is none of them."""
        keys_alone = np.vstack([cells[:-1], np.full(cells.shape[1], np.nan)])
        return self.tied.has(keys_alone) & ~self.tied.has(cells)

    def extended(self, cells: Floats) -> "Lookup":
        """With each open key given the value that most of these rows have; the least, on a tie."""
        cells = cells[:, self.is_open(cells[:-1]) & ~np.isnan(cells[-1])]
        if not cells.size:
            return self
        _, first, counts = np.unique(hashes_of(cells), return_index=True, return_counts=True)
        cells = cells[:, first[np.lexsort([cells[-1, first], -counts])]]
        hashes, first = np.unique(np.append(self.hashes, hashes_of(cells[:-1])), return_index=True)
        added = np.hstack(
            [self.added, cells[:, np.sort(first)[len(self.hashes) :] - len(self.hashes)]]
        )
        values = np.append(self.values, cells[-1])[first]
        return replace(self, hashes=hashes, values=values, added=added)

    def as_if_seen(self) -> "Lookup":
        """A missing key may then also make the combinations that were added."""
        if not self.added.size:
            return self
        weights = np.append(self.seen.weights, np.ones(self.added.shape[1], dtype=np.int64))
        seen = Matcher(np.hstack([self.seen.entries, self.added]), weights)
        return replace(self, seen=seen, added=self.added[:, :0])


Lookups = Mapping[int, Lookup]  # By the rule's number.


def encoded(tally: pl.DataFrame, domains: Sequence[Domain]) -> Floats:
    return np.array([domain.encode(tally[str(j)]) for j, domain in enumerate(domains)])


def _entries(tally: pl.DataFrame, domains: Sequence[Domain]) -> tuple[Floats, Ints, Bools]:
    """In order, since a tally's own order is left to chance."""
    cells = encoded(tally, domains)
    order = np.lexsort(cells[::-1])
    cells = cells[:, order]
    repeats = (cells[:-1, 1:] == cells[:-1, :-1]).all(axis=0)
    is_tied = (np.append(repeats, False) | np.append(False, repeats))[: len(order)]
    return cells, tally[COUNT].to_numpy()[order], is_tied
