"""A stored snapshot as random batches, read and written where the work runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import polars as pl

from mdcore.batches.batch import Batch, batch_of
from mdcore.batches.filling import Filler, without_values
from mdcore.imputation.contract import Spread
from mdcore.imputation.result import Imputed
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import locate
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_connectors.storage.layout import Layout
from mdcore_connectors.storage.run_tables import RunTables, Store
from mdcore_flows.credentials import resolve
from mdcore_flows.frames import donor_frames, fill_frames, for_statistics

_T = TypeVar("_T")


@dataclass(frozen=True)
class _Address:
    """How a worker reaches the run's tables. It fills in the URL's references itself."""

    url: str
    schema: str | None
    run_id: str
    layout: Layout

    @contextmanager
    def opened(self) -> Iterator[RunTables]:
        with open_database(locate(resolve(self.url))) as db:
            yield RunTables(Store(db, self.schema), self.run_id, self.layout)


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


def _work_there(address: _Address, work: Callable[[Batch], _T], index: int) -> _T:
    with address.opened() as tables:
        batch = _read(tables, index)
    return work(batch)


def _fill_there(address: _Address, filler: Filler, index: int) -> Imputed:
    imputed = _work_there(address, filler, index)
    with address.opened() as tables:
        return _store(tables, index, imputed)


@dataclass(frozen=True)
class StoredBatches:
    """Workers cannot reach a database that is a file, so then the rows pass through here."""

    tables: RunTables
    count: int
    url: str
    spread: Spread | None = None
    tick: Callable[[], None] = lambda: None

    def deal(self, seed: int) -> None:
        BatchTables(self.tables).deal(self.count, partial(batch_of, count=self.count, seed=seed))

    def read(self, index: int) -> Batch:
        self.tick()
        return _read(self.tables, index)

    @property
    def _address(self) -> _Address | None:
        store = self.tables.store
        if self.spread is None or store.db.location.kind != "server":
            return None
        return _Address(self.url, store.stable_schema, self.tables.run_id, self.tables.layout)

    def map(self, work: Callable[[Batch], _T]) -> Iterator[_T]:
        if self.spread and (address := self._address):
            return self.spread(partial(_work_there, address, work), range(self.count))
        return (self.spread or map)(work, map(self.read, range(self.count)))

    def fill(self, filler: Filler) -> Iterator[Imputed]:
        """Fill every batch, and store its fills."""
        if self.spread and (address := self._address):
            return self.spread(partial(_fill_there, address, filler), range(self.count))
        return map(partial(_store, self.tables), range(self.count), self.map(filler))
