"""A run's snapshot as the steps reach it: in memory if it fits, and otherwise in partitions.

The steps call the same methods for both.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mdcore import Imputed
from mdcore.backend import (
    Completed,
    Dataset,
    Filler,
    Fills,
    FramePartitions,
    Partitions,
    Table,
    Together,
)
from mdcore_connectors.storage.partition_tables import PartitionTables
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.snapshot import row_hashes
from mdcore_flows.datasets.frames import fill_frames, for_statistics, spread_fills
from mdcore_flows.datasets.spans import (
    SpanPartitions,
    fills_to_pool,
    in_spans,
    partly_deduced,
    stored_fills,
    stored_table,
)
from mdcore_flows.datasets.stored_partitions import StoredPartitions
from mdcore_flows.datasets.workers import Workers

_T = TypeVar("_T")
_HASHED_ROWS = 100_000


@dataclass(frozen=True)
class StoredSpan:
    tables: RunTables
    span: Span
    snapshot: pl.DataFrame  # The span's rows, as they are stored.
    table: Table  # The same rows, with their roles and gaps.


class StoredRows(ABC):
    """Where a method takes `tables`, their layout says which columns are filled, and m."""

    span_rows: int | None  # How many rows one statement may work on. None for all of them.

    @abstractmethod
    def hashes(self) -> list[NDArray[np.uint64]]:
        """Sums of the rows' hashes, for `content_hash`."""

    @abstractmethod
    def partitions(self, seed: int, together: Together) -> Partitions:
        """The partitions to profile and fill. This may write working tables."""

    @abstractmethod
    def spans(self) -> Partitions:
        """The rows in their own order, which needs no working tables."""

    @abstractmethod
    def fill(self, tables: RunTables, dataset: Dataset, filler: Filler) -> Iterable[Imputed]:
        """Fill every partition, and store the fills."""

    @abstractmethod
    def fills_of(self, tables: RunTables, partition: int) -> dict[str, Fills]:
        """What is stored for one of the `partitions`."""

    @abstractmethod
    def drop_working_tables(self) -> None: ...

    def build_at_once(self, tables: RunTables, imputed: Imputed) -> range:
        """Build those completed tables for which there is a faster way, and say which they are."""
        return range(0)

    @abstractmethod
    def map_spans(
        self, tables: RunTables, sample: Table, work: Callable[[StoredSpan], _T]
    ) -> Iterator[_T]:
        """In order. `work` may run in another process, so it must be picklable."""

    @abstractmethod
    def completed(self, tables: RunTables, sample: Table, imputed: Imputed) -> Completed:
        """The completed tables, to be pooled. Fills that are not in memory are read back."""


def stored_rows(tables: RunTables, batch_rows: int | None, workers: Workers) -> StoredRows:
    return _InPartitions(tables, batch_rows, workers) if batch_rows else _InMemory(tables)


class _InMemory(StoredRows):
    span_rows = None

    def __init__(self, tables: RunTables) -> None:
        self._snapshot, self._columns = tables.read_snapshot(), tables.layout.columns

    def hashes(self) -> list[NDArray[np.uint64]]:
        return list(map(row_hashes, self._snapshot.iter_slices(_HASHED_ROWS)))

    def partitions(self, seed: int, together: Together) -> Partitions:
        return self.spans()

    def spans(self) -> Partitions:
        return FramePartitions.of(for_statistics(self._snapshot, self._columns))

    def fill(self, tables: RunTables, dataset: Dataset, filler: Filler) -> Iterable[Imputed]:
        (imputed,) = dataset.map(filler)
        tables.create_fills()
        tables.add_fills(fill_frames(imputed, tables.layout))
        return [imputed]

    def fills_of(self, tables: RunTables, partition: int) -> dict[str, Fills]:
        return stored_fills(tables)

    def drop_working_tables(self) -> None:
        """It has none."""

    def build_at_once(self, tables: RunTables, imputed: Imputed) -> range:
        layout = tables.layout
        fills = spread_fills(imputed.fills, layout, np.arange(layout.rows))
        is_built = imputed.fills and tables.build_by_position(fills)
        return range(1, layout.m + 1) if is_built else range(0)

    def map_spans(
        self, tables: RunTables, sample: Table, work: Callable[[StoredSpan], _T]
    ) -> Iterator[_T]:
        yield work(StoredSpan(tables, Span(sample.rows), self._snapshot, sample))

    def completed(self, tables: RunTables, sample: Table, imputed: Imputed) -> Completed:
        fills = imputed.fills or fills_to_pool(tables, partly_deduced(imputed))
        return Completed.in_memory(replace(imputed, fills=fills), sample)


class _InPartitions(StoredRows):
    def __init__(self, tables: RunTables, size: int, workers: Workers) -> None:
        self._tables, self._size, self._workers = tables, size, workers
        self.span_rows = size

    def hashes(self) -> list[NDArray[np.uint64]]:
        return list(self._workers.map(self._tables, _hashes_of, self._tables.spans(self._size)))

    def partitions(self, seed: int, together: Together) -> Partitions:
        return StoredPartitions.dealt(self._tables, self._size, seed, together, self._workers)

    def spans(self) -> Partitions:
        return SpanPartitions(self._tables, self._size)

    def fill(self, tables: RunTables, dataset: Dataset, filler: Filler) -> Iterable[Imputed]:
        PartitionTables(tables).start_writing()
        return StoredPartitions(tables, dataset.plan, self._workers).fill(filler)

    def fills_of(self, tables: RunTables, partition: int) -> dict[str, Fills]:
        return stored_fills(tables, also=PartitionTables(tables).holds(partition))

    def drop_working_tables(self) -> None:
        PartitionTables(self._tables).drop()

    def map_spans(
        self, tables: RunTables, sample: Table, work: Callable[[StoredSpan], _T]
    ) -> Iterator[_T]:
        return self._workers.map(tables, partial(_on_span, sample, work), tables.spans(self._size))

    def completed(self, tables: RunTables, sample: Table, imputed: Imputed) -> Completed:
        return in_spans(tables, imputed, sample, self._size, self._workers)


def _hashes_of(tables: RunTables, span: Span) -> NDArray[np.uint64]:
    return row_hashes(tables.read_snapshot(span))


def _on_span(sample: Table, work: Callable[[StoredSpan], _T], tables: RunTables, span: Span) -> _T:
    return work(StoredSpan(tables, span, *stored_table(tables, sample, span)))
