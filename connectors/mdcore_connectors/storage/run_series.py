"""The runs that share one lock and one retention rule: closing dead ones, and pruning old ones."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import StatementError, WarehouseError
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.layout import Layout
from mdcore_connectors.storage.ledger import DIED, RunRow, now
from mdcore_connectors.storage.publication import Destination, Publication
from mdcore_connectors.storage.versions.compaction import compact
from mdcore_connectors.storage.versions.stored_model import MODEL
from mdcore_connectors.storage.versions.version_tables import SHARED_PARTS, VersionTables


@dataclass(frozen=True)
class RunSeries:
    """All the runs that publish under one name, or all the runs of one monitor job.

    A monitor publishes nothing, so it has its own lock and its own retention.
    """

    destination: Destination
    name: str
    monitor: str | None = None  # The monitor job's `owner` in the ledger.
    lake: LakeExport | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, destination: Destination, run: RunRow, lake: LakeExport | None = None
    ) -> "RunSeries":
        monitor = run.owner if run.is_monitor else None
        return cls(destination, run.name, monitor, None if monitor else lake)

    @property
    def _lock_key(self) -> str:
        name = str(Name(self.destination.schema, self.name)).lower()
        if place := self.destination.state.destination:
            name = f"{self.name.lower()} in {place}"
        return f"{name}, monitored by {self.monitor}" if self.monitor else name

    @property
    def _may_have_tables(self) -> bool:
        """A monitor stores none, but its runs in a ledger of format 1 did."""
        return not (self.monitor and self.destination.apart)

    def lock(self) -> None:
        self.destination.state.db.lock(self._lock_key)
        self.destination.db.see_latest_commits()

    def unlock(self) -> None:
        self.destination.state.db.unlock(self._lock_key)

    def runs(self, unpruned: bool = False, **equal_to: str) -> list[RunRow]:
        """Newest first."""
        found = self.destination.ledger.runs(name=self.name, unpruned=unpruned, **equal_to)
        return [run for run in found if RunSeries.of(self.destination, run) == self]

    def published_id(self) -> str | None:
        current = None if self.monitor else Publication(self.destination, self.name).current()
        return current.run_id if current else None

    def recover(self) -> list[Note]:
        """Close the runs that a dead process left open. The lock must be held."""
        open_runs = self.runs(status="running")
        if self.lake:
            self.lake.catch_up([run.run_id for run in open_runs])
        ledger, published, notes = self.destination.ledger, self.published_id(), []
        for run in open_runs:
            if run.run_id == published:
                ledger.update(run.run_id, status="published", published_at=now(), finished_at=now())
            else:
                # Closed first, so that it cannot go on without its tables if it is still alive.
                ledger.update(run.run_id, status="failed", error=DIED, pruned_at=now())
                # No run builds on an unpublished one, so tables that are held can wait for `prune`.
                with suppress(StatementError):
                    self._drop_tables(run.run_id)
            notes.append(Note("recovered", f"Run {run.run_id} had been cut short, and was closed."))
        if not self.monitor:
            long_view = Publication(self.destination, self.name).view("long")
            self.destination.db.clear_leftovers(long_view)
        return notes

    def prune(self, good: int, failed: int) -> tuple[list[str], list[Note]]:
        """Drop the tables of old runs. Returns the ids of those runs, and notes on any that failed.

        The newest `good` published runs and `failed` failed or rejected runs keep their tables, and
        so does the run that is published now. No ledger row is deleted.
        """
        runs, published = self.runs(unpruned=True), self.published_id()
        expired = [run for run in runs if run.status == "published"][good:]
        expired += [run for run in runs if run.status in ("failed", "rejected")][failed:]
        expired += [run for run in runs if run.status in ("skipped", "checked")]
        expired += _left_behind([run for run in runs if run not in expired])
        pruned, notes = [], []
        for run in (run for run in expired if run.run_id != published):
            try:
                self.discard(run.run_id)
                pruned.append(run.run_id)
            except WarehouseError as error:
                message = f"The tables of run {run.run_id} are kept for now. {error}"
                notes.append(Note("not_pruned", message, severity="warning"))
        for leftovers, sweep in (("row versions", self._sweep_stores), ("files", self._sweep_lake)):
            try:
                sweep()
            except WarehouseError as error:
                message = f"Old {leftovers} are kept for now. {error}"
                notes.append(Note("not_pruned", message, severity="warning"))
        return pruned, notes

    def _sweep_lake(self) -> None:
        if self.lake:
            self.lake.sweep(self.runs())

    def discard(self, run_id: str) -> None:
        """Its store and its model stay for as long as another run uses them."""
        others = [run for run in self.runs(unpruned=True) if run.run_id != run_id]
        self._drop_tables(run_id, parts_in_use(run_id, self._versioned(others)))
        self.destination.ledger.update(run_id, pruned_at=now())

    def _drop_tables(self, run_id: str, keeping: Sequence[str] = ()) -> None:
        if self._may_have_tables:
            self.destination.store.drop(run_id, keeping)

    def _versioned(self, runs: Iterable[RunRow]) -> list[VersionTables]:
        found = (self.destination.tables(run) for run in runs if run.layout and not run.pruned_at)
        return [tables for tables in found if isinstance(tables, VersionTables)]

    def _sweep_stores(self) -> None:
        """Drop the stores and models that outlived their own runs, and compact those in use."""
        if self.monitor:
            return
        store, runs = self.destination.store, self.runs()
        kept, present = self._versioned(runs), store.runs_with_tables()
        for run in runs:
            if run.pruned_at and run.run_id in present:
                store.drop(run.run_id, keeping=parts_in_use(run.run_id, kept))
        for name in {tables.versions.store for tables in kept}:
            compact([tables for tables in kept if tables.versions.store == name])


def parts_in_use(run_id: str, kept: Sequence[VersionTables]) -> list[str]:
    """Those of a run's tables that are the store or the model of a kept run."""
    parts = [MODEL] * any(tables.versions.model_run_id == run_id for tables in kept)
    for name in {tables.versions.store for tables in kept}:
        if name.startswith(run_id):  # A store's name may go on after its run's id.
            parts += [f"{name}_{part}".removeprefix(f"{run_id}_") for part in SHARED_PARTS]
    return parts


def _left_behind(runs: Sequence[RunRow]) -> list[RunRow]:
    """Failed incremental runs from before the oldest kept good one.

    Kept for ever, one would hold on to every version that has ended since, and slow each reader.
    """
    oldest = min((run.run_number or 0 for run in runs if run.status == "published"), default=0)
    return [
        run
        for run in runs
        if run.status in ("failed", "rejected") and (run.run_number or 0) < oldest
        if run.layout and Layout.loads(run.layout).versions
    ]
