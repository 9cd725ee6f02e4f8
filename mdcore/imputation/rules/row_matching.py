"""Finding rows by their values, where those are floats and NaN is a value that is not known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Hashes, scrambled


def hashes_of(values: Floats) -> Hashes:
    """One number for each row of a columns × rows array."""
    hashes = np.ones(values.shape[1], dtype=np.uint64)
    for column in values:
        hashes = scrambled(scrambled(hashes) ^ (column + 0.0).view(np.uint64))
    return hashes


def places_in(ordered: Hashes, hashes: Hashes) -> Ints:
    """-1 for a hash that is not there."""
    if not len(ordered):
        return np.full(len(hashes), -1)
    places = np.minimum(np.searchsorted(ordered, hashes), len(ordered) - 1)
    return np.where(ordered[places] == hashes, places, -1)


def by_pattern(flags: Bools) -> Iterator[tuple[Bools, Ints]]:
    """Each distinct column of a flags × rows array, with the rows that have it."""
    if flags.shape[1]:
        hashes = hashes_of(np.packbits(flags, axis=0).astype(np.float64))
        order = np.argsort(hashes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(hashes[order])) + 1):
            yield flags[:, rows[0]], rows


class _Index(NamedTuple):
    hashes: Hashes
    entries: Ints
    weight_before: Ints


class Matcher:
    """Weighted entries, as columns × entries. A row matches those that have what it knows."""

    def __init__(self, entries: Floats, weights: Ints) -> None:
        self.entries, self.weights = entries, weights
        self._indexes: dict[bytes, _Index] = {}

    def has(self, values: Floats) -> Bools:
        return self.pick(values, np.zeros(values.shape[1])) >= 0

    def pick(self, values: Floats, shares: Floats) -> Ints:
        """For each row, the matching entry at that share of their weight; -1 if none matches."""
        picks = np.full(values.shape[1], -1)
        for known, rows in by_pattern(~np.isnan(values)) if len(self.weights) else ():
            hashes, entries, before = self._index(known)
            wanted = hashes_of(values[known][:, rows])
            start, stop = (before[np.searchsorted(hashes, wanted, s)] for s in ("left", "right"))
            weight = start + (shares[rows] * (stop - start)).astype(np.int64)
            places = np.minimum(np.searchsorted(before, weight, "right"), len(entries)) - 1
            picks[rows] = np.where(stop > start, entries[places], -1)
        return picks

    def _index(self, known: Bools) -> _Index:
        if (pattern := known.tobytes()) not in self._indexes:
            hashes = hashes_of(self.entries[known])
            order = np.argsort(hashes, kind="stable")
            before = np.append(0, np.cumsum(self.weights[order]))
            self._indexes[pattern] = _Index(hashes[order], order, before)
        return self._indexes[pattern]
