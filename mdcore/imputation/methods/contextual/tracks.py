"""Rows sorted by group and time, and averages over a row's companions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints, compiled

_LONG_WAIT = 1e6  # In steps. A row with no time is this far from its group's others.


@dataclass(frozen=True)
class Track:
    """All but `order` are given in the sorted order."""

    order: Ints
    groups: Ints  # Rising from 0.
    waits: Floats  # In steps since the row before, and -1 for a group's first row.

    @classmethod
    def of(cls, codes: Ints, times: Floats | None = None, step: float = 1.0) -> "Track":
        """A row whose code is -1 is a group by itself."""
        order = np.argsort(codes, kind="stable") if times is None else np.lexsort([times, codes])
        is_first = (np.diff(codes[order], prepend=-2) != 0) | (codes[order] < 0)
        waits = np.zeros(len(codes)) if times is None else np.diff(times[order], prepend=0) / step
        waits = np.where(is_first, -1.0, np.nan_to_num(waits, nan=_LONG_WAIT))
        return cls(order, np.cumsum(is_first) - 1, waits)

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.waits < 0)

    @cached_property
    def places(self) -> Ints:
        """Where each of the table's rows is in the sorted order."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places

    def nearby_mean(
        self, values: Floats, seen: Bools, reach: float = math.inf, prior_rows: float = 1.0
    ) -> Floats:
        """Of the group's other seen rows, shrunk to 0. A weight falls by 1/e in `reach` steps."""
        sums, weights = _nearby_sums(np.where(seen, values, 0.0), seen, self.waits, reach)
        return sums / (weights + prior_rows)

    def neighbours(self, seen: Bools) -> tuple[Ints, Ints]:
        """The nearest other seen row of the group, before and after. -1 where there is none."""
        rows = np.arange(len(seen))
        before = np.append(-1, np.maximum.accumulate(np.where(seen, rows, -1))[:-1])
        after = np.append(np.minimum.accumulate(np.where(seen, rows, len(rows))[::-1])[-2::-1], -1)
        after[after == len(rows)] = -1
        first, second = (np.where(self.groups[n] == self.groups, n, -1) for n in (before, after))
        return first, second

    def neighbour_mean(self, values: Floats, seen: Bools) -> Floats:
        """Of the two `neighbours`, or else 0."""
        before, after = self.neighbours(seen)
        padded = np.append(values, 0.0)
        count = np.maximum((before >= 0).astype(int) + (after >= 0), 1)
        return np.asarray((padded[before] + padded[after]) / count)


def typical_wait(codes: Ints, times: Floats) -> float:
    waits = Track.of(codes, times).waits
    waits = waits[(waits > 0) & (waits != _LONG_WAIT)]
    return float(np.median(waits)) if len(waits) else 1.0


@compiled
def _nearby_sums(values: Floats, seen: Bools, waits: Floats, reach: float) -> tuple[Floats, Floats]:
    sums, weights = np.zeros(len(values)), np.zeros(len(values))
    decays = np.zeros(len(values))
    for i in range(1, len(values)):
        if waits[i] == waits[i - 1]:  # As it mostly is, which saves an exponential.
            decays[i] = decays[i - 1]
        elif waits[i] >= 0:
            decays[i] = np.exp(-waits[i] / reach)
    total = weight = 0.0
    for i in range(len(values)):
        sums[i], weights[i] = total * decays[i], weight * decays[i]
        total, weight = sums[i] + values[i], weights[i] + seen[i]
    total = weight = 0.0
    for i in range(len(values) - 1, -1, -1):
        sums[i] += total
        weights[i] += weight
        total, weight = (total + values[i]) * decays[i], (weight + seen[i]) * decays[i]
    return sums, weights
