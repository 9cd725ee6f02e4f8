"""A table as the statistics take it, whether or not it fits in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.partitioning import Partitioning
from mdcore.data.partitions import Partition, Partitions
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.data.sampling import draw_sample

_T = TypeVar("_T")


@dataclass(frozen=True)
class Dataset:
    """Rows in partitions, and a sample that fixes every column's role and encoding.

    A table in memory is a dataset of one partition, and is its own sample.
    """

    partitions: Partitions
    sample: Table

    @classmethod
    def of(cls, partitions: Partitions, read: Callable[[pl.DataFrame], Table]) -> "Dataset":
        """`read` works out the roles of a frame's columns."""
        if partitions.plan.count == 1:
            return cls(partitions, read(partitions.read(0).frame))
        return cls(partitions, draw_sample(partitions, read))

    @property
    def plan(self) -> Partitioning:
        return self.partitions.plan

    @property
    def is_whole(self) -> bool:
        """Whether the sample holds every row."""
        return self.plan.count == 1 and self.sample.rows == self.plan.rows

    def all_rows(self, most: int) -> Table | None:
        """For a statistic that needs every row at once. None if they are too many for it."""
        return self.sample if self.is_whole and self.plan.rows <= most else None

    @cached_property
    def encoding(self) -> SampleEncoding:
        return SampleEncoding(self.sample)

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        """In order. `work` may run in another process, so it must be picklable."""
        return self.partitions.map(work)

    def total(self, work: Callable[[Partition], _T], add: Callable[[_T, _T], _T]) -> _T:
        """For counts and other statistics that add up over the partitions."""
        return reduce(add, self.map(work))
