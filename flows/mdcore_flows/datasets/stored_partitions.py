"""A stored snapshot's partitions, read and written where the work runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore import Imputed
from mdcore.backend import (
    Filler,
    Ints,
    Partition,
    Partitioning,
    Together,
    plan_partitions,
    random_partition,
    without_values,
)
from mdcore_connectors.storage.partition_tables import PartitionTables
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.datasets.frames import fill_frames, for_statistics
from mdcore_flows.datasets.workers import Workers

_T = TypeVar("_T")
_KEY_CHUNK_ROWS = 1 << 18


@dataclass(frozen=True)
class StoredPartitions:
    """Where the workers cannot reach the tables, the rows pass through this process."""

    tables: RunTables
    plan: Partitioning
    workers: Workers

    @classmethod
    def dealt(
        cls, tables: RunTables, size: int, seed: int, together: Together, workers: Workers
    ) -> "StoredPartitions":
        """Writes a second copy of the snapshot, sorted by partition."""
        read_keys = partial(_key_chunks, tables, workers)
        plan = plan_partitions(tables.layout.rows, size, seed, together, read_keys)
        if plan.cuts is None:
            formula = partial(random_partition, count=plan.count, seed=seed)
            PartitionTables(tables).deal_by_formula(plan.count, formula)
        else:
            chunks = read_keys(together.columns)
            PartitionTables(tables).deal_by_list(
                (rows, plan.partitions_of(keys, rows)) for keys, rows in chunks
            )
        return cls(tables, plan, workers)

    def read(self, index: int) -> Partition:
        return _read(self.tables, index)

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        workers, indices = self.workers, range(self.plan.count)
        if (spread := workers.spread()) and not workers.reach(self.tables):
            return workers.counted(spread(work, map(self.read, indices)), len(indices))
        return workers.map(self.tables, lambda tables, index: work(_read(tables, index)), indices)

    def fill(self, filler: Filler) -> Iterator[Imputed]:
        """Fill every partition and store its fills. The results hold no values."""
        indices = range(self.plan.count)
        if self.workers.reach(self.tables):
            return self.workers.map(self.tables, partial(_fill, filler), indices)
        return map(partial(_store, self.tables), indices, self.map(filler))


def _key_chunks(
    tables: RunTables, workers: Workers, names: Sequence[str]
) -> Iterator[tuple[pl.DataFrame, Ints]]:
    keys = tables.only(names)
    for span in tables.spans(_KEY_CHUNK_ROWS):
        workers.report(0.0)  # Lets a time-out stop the run.
        frame = for_statistics(keys.read_snapshot(span), keys.layout.columns)
        yield frame, np.arange(span.start, span.stop)


def _read(tables: RunTables, index: int) -> Partition:
    numbers, *columns = PartitionTables(tables).read(index)
    frame = for_statistics(pl.DataFrame(columns), tables.layout.columns)
    return Partition(index, frame, numbers.to_numpy() - 1)


def _store(tables: RunTables, index: int, imputed: Imputed) -> Imputed:
    PartitionTables(tables).write_once(index, fill_frames(imputed, tables.layout))
    return without_values(imputed)


def _fill(filler: Filler, tables: RunTables, index: int) -> Imputed:
    return _store(tables, index, filler(_read(tables, index)))
