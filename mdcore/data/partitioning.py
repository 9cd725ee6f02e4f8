"""Deciding which partition each row of a table goes to.

Independent rows are dealt at random. Rows that belong together are sorted by their group, and the
sorted table is cut between groups. Only a sample of the keys is ever held in memory.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import Any

import numpy as np
import polars as pl

from mdcore.data.ordering import ranks_among, require_sortable
from mdcore.numeric.arrays import Bools, Ints
from mdcore.numeric.noise import scrambled

_PRIME = 1_000_003
_MARKERS_PER_PARTITION = 32

# Reads some columns of all the rows, in order, a chunk at a time. Each comes with its row numbers.
KeyReader = Callable[[Sequence[str]], Iterable[tuple[pl.DataFrame, Ints]]]


@dataclass(frozen=True)
class Together:
    """Which rows belong together.

    `groups` has the columns of each option that makes groups, the outermost first. If the order of
    the rows matters, `order` has the columns to sort by; an empty list means the table's own order.
    """

    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    order: Sequence[str] | None = None

    def __bool__(self) -> bool:
        return bool(self.groups) or self.order is not None

    @property
    def columns(self) -> list[str]:
        """In the order of sorting."""
        return list(dict.fromkeys(chain(*self.groups.values(), self.order or ())))


@dataclass(frozen=True)
class Cuts:
    """Where the sorted table is cut.

    The markers are the keys of a sample of rows. They divide the sorted table into short slices:
    the rows on a marker, or those between two. Each slice goes whole to one partition.
    """

    together: Together
    markers: pl.DataFrame
    partition_of_slice: Ints
    splits_a_group: bool  # Some group is larger than a partition.


@dataclass(frozen=True)
class Partitioning:
    """With no `cuts`, the partitions are random."""

    rows: int
    count: int = 1
    seed: int = 0
    cuts: Cuts | None = None

    def partitions_of(self, keys: pl.DataFrame, rows: Ints) -> Ints:
        """`keys` has the rows' values in the columns that keep rows together."""
        if self.cuts is None:
            return np.asarray(random_partition(rows, rows // self.count, self.count, self.seed))
        together, markers = self.cuts.together, self.cuts.markers
        places = _places(together, markers, _sort_keys(together, keys, rows, self.seed))
        slices: Ints = places.sum(axis=1)
        return self.cuts.partition_of_slice[slices]

    def random_rows(self, index: int) -> Ints:
        """The rows that a partition has if the partitions are random."""
        stripes = np.arange(-(-self.rows // self.count))
        starts = stripes * self.count
        first = random_partition(starts, stripes, self.count, self.seed)
        rows: Ints = starts + (index - first) % self.count
        return rows[rows < self.rows]


def random_partition(row: Any, stripe: Any, count: int, seed: int) -> Any:
    """A stripe is `count` neighbouring rows, and each partition gets one of its rows at random.

    So the partitions of a sorted table are alike. It is plain arithmetic, for NumPy and for SQL.
    """
    mixed = (stripe % _PRIME * 7919 + seed % _PRIME) % _PRIME
    return (row + mixed * mixed % _PRIME * mixed % _PRIME) % count


def plan_partitions(
    rows: int, size: int | None, seed: int, together: Together, read_keys: KeyReader
) -> Partitioning:
    """Partitions of about `size` rows at most. A group of no more rows than that is never split."""
    if size is None or rows <= size:
        return Partitioning(rows, 1, seed)
    if not together:
        return Partitioning(rows, -(-rows // size), seed)

    def sort_keys() -> Iterator[tuple[pl.DataFrame, Ints]]:
        for keys, numbers in read_keys(together.columns):
            yield _sort_keys(together, keys, numbers, seed), numbers

    spacing = max(size // _MARKERS_PER_PARTITION, 1)
    markers = pl.concat(
        keys.filter(scrambled(numbers.astype(np.uint64)) % spacing == 0)
        for keys, numbers in sort_keys()
    )
    levels = len(together.groups) + 1
    counts = np.zeros(levels * 2 * markers.height + 1, dtype=np.int64)
    places = np.zeros((len(counts), levels), dtype=np.int64)
    for keys, _ in sort_keys():
        found = _places(together, markers, keys)
        counts += np.bincount(found.sum(axis=1), minlength=len(counts))
        places[found.sum(axis=1)] = found
    starts, filled = np.zeros(len(counts), dtype=bool), counts > 0
    starts[filled] = _partition_starts(places[filled], counts[filled], size)
    is_split = levels > 1 and bool(np.bincount(places[:, -2], counts).max() > size)
    cuts = Cuts(together, markers, np.cumsum(starts) - 1, is_split)
    return Partitioning(rows, int(starts.sum()), seed, cuts)


def _sort_keys(together: Together, keys: pl.DataFrame, rows: Ints, seed: int) -> pl.DataFrame:
    """The columns to sort by, named by their places, and a last one that tells all rows apart."""
    for option, names in {**together.groups, "order_by": together.order or ()}.items():
        require_sortable(keys, names, f"`{option}`")
    last = rows.astype(np.uint64)
    if together.order is None:
        last = scrambled(scrambled(last) ^ np.uint64(seed))
    columns = [*(keys[name] for name in together.columns), pl.Series(last)]
    return pl.DataFrame([series.alias(str(j)) for j, series in enumerate(columns)])


def _places(together: Together, markers: pl.DataFrame, keys: pl.DataFrame) -> Ints:
    """Each row's place among the markers: by each level of groups, and last by its whole key.

    A place is odd on a marker and even between two. No place ever falls along the sorted table, so
    a row's places add up to a number that only the rows of its slice have.
    """
    widths = [len(set(names)) for names in accumulate(map(list, together.groups.values()))]
    by_level = [
        np.add(*ranks_among(markers, keys, keys.columns[:width])) for width in [*widths, keys.width]
    ]
    return np.column_stack(by_level)


def _partition_starts(places: Ints, counts: Ints, size: int) -> Bools:
    """Which of these slices begin a partition. Small groups share one, and a large group is cut."""
    if places.shape[1] == 1:
        total = int(counts.sum())
        pieces = (np.cumsum(counts) - counts) * -(-total // size) // total
        return np.diff(pieces, prepend=-1) > 0
    starts, room = np.zeros(len(counts), dtype=bool), 0
    for slices in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(places[:, 0])) + 1):
        rows = int(counts[slices].sum())
        if rows > size:
            starts[slices], room = _partition_starts(places[slices, 1:], counts[slices], size), 0
        elif rows > room:
            starts[slices[0]], room = True, size - rows
        else:
            room -= rows
    return starts
