"""Work on a run's stored tables: on a cluster's workers if they can reach them, or else here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from mdcore.backend import Spread
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import locate
from mdcore_connectors.storage.layout import Layout
from mdcore_connectors.storage.run_tables import RunTables, Store
from mdcore_flows.job.credentials import resolve

_I = TypeVar("_I")
_T = TypeVar("_T")


@dataclass(frozen=True)
class _Address:
    """How a worker reaches the run's tables. It fills in the URL's references itself."""

    url: str
    schema: str | None
    run_id: str
    layout: Layout


def _work_there(address: _Address, work: Callable[[RunTables, _I], _T], item: _I) -> _T:
    with open_database(locate(resolve(address.url))) as db:
        return work(RunTables(Store(db, address.schema), address.run_id, address.layout), item)


@dataclass(frozen=True)
class Workers:
    """With no `spread` there are none. `progress` is called with the share of the items done."""

    url: str = ""
    spread: Spread | None = None
    progress: Callable[[float], None] = lambda share: None

    def reach(self, tables: RunTables) -> bool:
        """They cannot reach a database that is a file."""
        return self.spread is not None and tables.store.db.location.kind == "server"

    def map(
        self, tables: RunTables, work: Callable[[RunTables, _I], _T], items: Sequence[_I]
    ) -> Iterator[_T]:
        """In order. `work` must be picklable."""
        results: Iterator[_T] = map(partial(work, tables), items)
        if self.spread and self.reach(tables):
            address = _Address(self.url, tables.store.stable_schema, tables.run_id, tables.layout)
            results = self.spread(partial(_work_there, address, work), items)
        return self.counted(results, len(items))

    def counted(self, results: Iterator[_T], count: int) -> Iterator[_T]:
        for done, result in enumerate(results, 1):
            self.progress(done / (count + 1))
            yield result
