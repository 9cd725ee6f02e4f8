"""Copy the source once, so that every later step sees the same rows."""

from dataclasses import dataclass, replace

from mdcore import ImputeOptions
from mdcore.backend import new_seed
from mdcore_connectors.sources import DatabaseSource
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.snapshot import content_hash, take_snapshot
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.memory import batch_rows_for
from mdcore_flows.datasets.stored_rows import StoredRows, stored_rows
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.unchanged import Unchanged, find_unchanged

_ROWS_TO_SIZE = 2000


@dataclass(frozen=True, kw_only=True)
class Snapshot(StepRecord):
    tables: RunTables
    rows: StoredRows
    options: ImputeOptions  # With the seed and the size of the batches resolved.
    content_hash: str
    unchanged: Unchanged | None  # If so, the run is skipped.

    def added_to_result(self, result: RunResult) -> RunResult:
        result = replace(result, rows=self.tables.layout.rows)
        if self.unchanged is None:
            return result
        last = self.unchanged.published
        return replace(
            result,
            status="skipped",
            reason=self.unchanged.reason,
            method=last.method,
            m=last.m or 0,
            seed=last.seed,
            tables=self.unchanged.tables,
            report=last.report,
            checks=tuple(self.unchanged.standing_checks),
        )

    def added_to_row(self, row: RunRow) -> RunRow:
        layout = self.tables.layout
        row = replace(
            row, content_hash=self.content_hash, row_count=layout.rows, layout=layout.dumps()
        )
        if self.unchanged is None:
            return row
        reason, report = self.unchanged.reason, self.unchanged.published.report
        return replace(row, status="skipped", reason=reason, report=report, finished_at=now())


def perform(run: RunContext) -> Snapshot:
    store = run.publication.destination.store
    store.drop(run.id)
    layout, notes = take_snapshot(store.db, store.name(run.id, "snapshot"), run.source)
    if isinstance(run.source, DatabaseSource) and run.source.db is not store.db:
        run.source.db.disconnect()
    tables = RunTables(store, run.id, layout)
    options = _resolved_options(run.job, tables)
    rows = stored_rows(tables, options.batch_rows, run.workers)
    digest = content_hash(layout.columns, rows.hashes())
    unchanged = None if run.force or run.job.monitor else find_unchanged(run, tables, digest)
    summary = f"{layout.rows:,} rows, {len(layout.columns):,} columns."
    if unchanged:
        run.series.discard(run.id)
        summary = "Nothing changed since the published run."
    return Snapshot(
        summary=summary,
        events=as_events(notes),
        checks=unchanged.repeated_checks if unchanged else (),
        tables=tables,
        rows=rows,
        options=options,
        content_hash=digest,
        unchanged=unchanged,
    )


def _resolved_options(job: Job, tables: RunTables) -> ImputeOptions:
    asked, count = job.impute, tables.layout.rows
    first_rows = tables.read_snapshot(Span(min(count, _ROWS_TO_SIZE)))
    return asked.model_copy(
        update={
            "seed": new_seed() if asked.seed is None else asked.seed,
            "batch_rows": batch_rows_for(job, count, first_rows),
            "trial": asked.trial or bool(job.checks.min_quality),
        }
    )
