"""A stored snapshot as random batches, read and written where the work runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import polars as pl

from mdcore import Imputed
from mdcore.backend import Batch, Filler, batch_of, without_values
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.datasets.frames import donor_frames, fill_frames, for_statistics
from mdcore_flows.datasets.workers import Workers

_T = TypeVar("_T")


def _read(tables: RunTables, index: int) -> Batch:
    frame = BatchTables(tables).read(index)
    rows = frame.get_column(tables.layout.row_column).to_numpy() - 1
    return Batch(
        index, for_statistics(pl.DataFrame(frame.get_columns()[1:]), tables.layout.columns), rows
    )


def _store(tables: RunTables, index: int, imputed: Imputed) -> Imputed:
    layout = tables.layout
    BatchTables(tables).write_once(
        index, fill_frames(imputed, layout), donor_frames(imputed, layout)
    )
    return without_values(imputed)


@dataclass(frozen=True)
class StoredBatches:
    """Where the workers cannot reach the tables, the rows pass through this process."""

    tables: RunTables
    count: int
    workers: Workers = field(default_factory=Workers)

    def deal(self, seed: int) -> None:
        BatchTables(self.tables).deal(self.count, partial(batch_of, count=self.count, seed=seed))

    def read(self, index: int) -> Batch:
        return _read(self.tables, index)

    def map(self, work: Callable[[Batch], _T]) -> Iterator[_T]:
        workers, indices = self.workers, range(self.count)
        if workers.spread and not workers.reach(self.tables):
            return workers.counted(workers.spread(work, map(self.read, indices)), self.count)
        return workers.map(self.tables, lambda tables, index: work(_read(tables, index)), indices)

    def fill(self, filler: Filler) -> Iterator[Imputed]:
        """Fill every batch, and store its fills."""
        if self.workers.reach(self.tables):
            return self.workers.map(self.tables, partial(_fill, filler), range(self.count))
        return map(partial(_store, self.tables), range(self.count), self.map(filler))


def _fill(filler: Filler, tables: RunTables, index: int) -> Imputed:
    return _store(tables, index, filler(_read(tables, index)))
