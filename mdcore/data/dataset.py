"""A table as random batches of its rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Ints

_T = TypeVar("_T")
_PRIME = 1_000_003


@dataclass(frozen=True)
class Batch:
    """`rows` are the rows' places in the whole table, from 0."""

    index: int
    frame: pl.DataFrame
    rows: Ints


class Batches(Protocol):
    @property
    def count(self) -> int: ...

    def read(self, index: int) -> Batch: ...

    def map(self, work: Callable[[Batch], _T]) -> Iterator[_T]:
        """In order. `work` may run in another process, so it must be picklable."""


def batch_of(row: Any, stripe: Any, count: int, seed: int) -> Any:
    """Each stripe of `count` neighbouring rows gives one to every batch, from a random start.

    So a sorted table's batches are alike. It is plain arithmetic, for NumPy and for SQL.
    """
    mixed = (stripe % _PRIME * 7919 + seed % _PRIME) % _PRIME
    return (row + mixed * mixed % _PRIME * mixed % _PRIME) % count


def batch_count(rows: int, batch_rows: int) -> int:
    return max(-(-rows // batch_rows), 1)


@dataclass(frozen=True)
class FrameBatches:
    frame: pl.DataFrame
    count: int
    seed: int

    def read(self, index: int) -> Batch:
        stripes = np.arange(-(-self.frame.height // self.count))
        starts = stripes * self.count
        rows = starts + (index - batch_of(starts, stripes, self.count, self.seed)) % self.count
        rows = rows[rows < self.frame.height]
        return Batch(index, self.frame[rows], rows)

    def map(self, work: Callable[[Batch], _T]) -> Iterator[_T]:
        return (work(self.read(index)) for index in range(self.count))
