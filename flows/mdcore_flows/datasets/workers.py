"""Work on a run's stored tables: on a cluster's workers if they can reach them, or else here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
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


class Workers:
    """The job's cluster, if it has one. A step connects to it only if it has work to spread."""

    def __init__(
        self,
        url: str = "",
        connect: Callable[[], AbstractContextManager[Spread | None]] = nullcontext,
        progress: Callable[[str, float], None] = lambda step, share: None,
    ) -> None:
        self._url, self._connect, self._progress = url, connect, progress
        self._step, self._connection = "", ExitStack()
        self._spread: Spread | None = None

    @contextmanager
    def during(self, step: str) -> Iterator[None]:
        """Progress is reported under the step's name, and a connection ends with the step."""
        self._step = step
        try:
            with self._connection:
                yield
        finally:
            self._spread = None

    def spread(self) -> Spread | None:
        """None if the job has no cluster."""
        self._spread = self._spread or self._connection.enter_context(self._connect())
        return self._spread

    def report(self, share: float) -> None:
        self._progress(self._step, share)

    def reach(self, tables: RunTables) -> bool:
        """Whether there are workers that can open the tables. They cannot open a file."""
        return tables.store.db.location.kind == "server" and self.spread() is not None

    def map(
        self, tables: RunTables, work: Callable[[RunTables, _I], _T], items: Sequence[_I]
    ) -> Iterator[_T]:
        """In order. `work` must be picklable."""
        results: Iterator[_T] = map(partial(work, tables), items)
        if self.reach(tables) and (spread := self.spread()):
            address = _Address(self._url, tables.store.stable_schema, tables.run_id, tables.layout)
            results = spread(partial(_work_there, address, work), items)
        return self.counted(results, len(items))

    def counted(self, results: Iterator[_T], count: int) -> Iterator[_T]:
        """The results, with progress reported as each arrives."""
        for done, result in enumerate(results, 1):
            self.report(done / (count + 1))
            yield result
