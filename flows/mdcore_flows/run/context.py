"""What every step of a run may use. What the steps find is in their records, not here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mdcore_connectors.databases.base import Database
from mdcore_connectors.location import Location
from mdcore_connectors.sources import Source
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.export import Export
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.layout import extra_views
from mdcore_connectors.storage.ledger import Ledger
from mdcore_connectors.storage.publication import Publication
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_flows.checks.gate import Gate, Rule
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.integrations.lineage import dataset_name, emit_lineage
from mdcore_flows.job.options import Job
from mdcore_flows.run.recorder import Recorder
from mdcore_flows.run.retry_policy import RetryPolicy

# Called with a step's name and the share of it that is done.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class RunContext:
    job: Job
    force: bool  # Run even if the source and the job are unchanged.
    progress: Progress
    retry_policy: RetryPolicy
    source: Source
    target: Location
    publication: Publication
    series: RunSeries  # The runs that share this one's lock and retention.
    export: Export | LakeExport | None  # Unless the destination is a database.
    suites: Mapping[str, list[Rule]]  # The user's own, by stage.
    gate: Gate
    workers: Workers
    recorder: Recorder

    @property
    def id(self) -> str:
        return self.recorder.row.run_id

    @property
    def ledger(self) -> Ledger:
        return self.publication.destination.ledger

    @property
    def databases(self) -> set[Database]:
        """Those that the run writes to."""
        return {self.publication.destination.db, self.publication.destination.state.db}

    def emit_lineage(self) -> None:
        source = dataset_name(self.source.location, self.source.table)
        events = emit_lineage(self.job, self.recorder.result, source, self.target)
        self.recorder.log("lineage", events)

    def views(self, m: int) -> list[Name]:
        extras = extra_views(self.job.destination.best, bool(self.job.incremental))
        return self.publication.views(m, extras)

    def stable_names(self, m: int) -> tuple[str, ...]:
        """The views or files that readers use, which show whichever run is published."""
        return tuple(map(str, self.export.files(m) if self.export else self.views(m)))

    def release_file(self) -> None:
        """Let other processes at a DuckDB file until the next statement needs it."""
        for db in self.databases:
            if db.capabilities.locks_its_file:
                db.disconnect()
