"""Where a table's rows are, a partition at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
import polars as pl

from mdcore.data.partitioning import Partitioning, Together, plan_partitions
from mdcore.numeric.arrays import Ints

_T = TypeVar("_T")


@dataclass(frozen=True)
class Partition:
    index: int
    frame: pl.DataFrame
    rows: Ints  # Their places in the whole table, from 0.

    def take(self, places: Ints) -> "Partition":
        return Partition(self.index, self.frame[places], self.rows[places])


def joined(partitions: Iterable[Partition]) -> Partition:
    """The rows of them all, under the first one's index."""
    parts = list(partitions)
    frame = pl.concat([part.frame for part in parts], rechunk=True)
    return Partition(parts[0].index, frame, np.concatenate([part.rows for part in parts]))


class Partitions(Protocol):
    @property
    def plan(self) -> Partitioning: ...

    def read(self, index: int) -> Partition: ...

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        """In order. `work` may run in another process, so it must be picklable."""


@dataclass(frozen=True)
class FramePartitions:
    frame: pl.DataFrame
    plan: Partitioning

    @classmethod
    def of(
        cls,
        frame: pl.DataFrame,
        size: int | None = None,
        seed: int = 0,
        together: Together | None = None,
    ) -> "FramePartitions":
        """With no `size`, the frame is one partition."""

        def read_keys(_: Sequence[str]) -> list[tuple[pl.DataFrame, Ints]]:
            return [(frame, np.arange(frame.height))]

        return cls(
            frame, plan_partitions(frame.height, size, seed, together or Together(), read_keys)
        )

    @cached_property
    def _members(self) -> list[Ints]:
        own = self.plan.partitions_of(self.frame, np.arange(self.frame.height))
        return np.split(np.argsort(own, kind="stable"), np.cumsum(np.bincount(own))[:-1])

    def read(self, index: int) -> Partition:
        if self.plan.count == 1:
            return Partition(0, self.frame, np.arange(self.frame.height))
        rows = self._members[index] if self.plan.cuts else self.plan.random_rows(index)
        return Partition(index, self.frame[rows], rows)

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        return (work(self.read(index)) for index in range(self.plan.count))
