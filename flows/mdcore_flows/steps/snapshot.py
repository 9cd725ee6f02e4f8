"""Copy the source once, so that every later step sees the same rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mdcore import ImputeOptions
from mdcore.backend import new_seed
from mdcore_connectors.columns import Note
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.snapshot import content_hash, take_snapshot
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.memory import batch_rows_for
from mdcore_flows.datasets.stored_rows import StoredRows, stored_rows
from mdcore_flows.job.options import Job
from mdcore_flows.results.ledger_rows import LedgerRows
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
        return self.unchanged.added_to_result(result) if self.unchanged else result

    def added_to_row(self, row: RunRow) -> RunRow:
        layout = self.tables.layout
        row = replace(
            row, content_hash=self.content_hash, row_count=layout.rows, layout=layout.dumps()
        )
        return self.unchanged.added_to_row(row) if self.unchanged else row

    def result_rows(self) -> LedgerRows:
        return self.unchanged.watched.result_rows() if self.unchanged else []


def perform(run: RunContext, usual_seed: int | None = None) -> Snapshot:
    """`usual_seed` serves if the job names none."""
    store = run.publication.destination.store
    store.drop(run.id)
    layout, notes = take_snapshot(store.db, store.name(run.id, "snapshot"), run.source)
    release_source(run)
    return record_of(run, RunTables(store, run.id, layout), notes, usual_seed)


def release_source(run: RunContext) -> None:
    if run.source.db is not None and run.source.db is not run.publication.destination.db:
        run.source.db.disconnect()


def record_of(
    run: RunContext, tables: RunTables, notes: Sequence[Note], usual_seed: int | None
) -> Snapshot:
    layout, options = tables.layout, _resolved_options(run.job, tables, usual_seed)
    rows = stored_rows(tables, options.batch_rows, run.workers)
    digest = content_hash(layout.columns, rows.hashes())
    may_skip = not (run.force or run.job.incremental)
    unchanged = find_unchanged(run, tables, digest) if may_skip else None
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


def _resolved_options(job: Job, tables: RunTables, usual_seed: int | None) -> ImputeOptions:
    asked, count = job.impute, tables.layout.rows
    first_rows = tables.read_snapshot(Span(min(count, _ROWS_TO_SIZE)))
    return asked.model_copy(
        update={
            "seed": next(seed for seed in (asked.seed, usual_seed, new_seed()) if seed is not None),
            "batch_rows": batch_rows_for(job, count, first_rows),
            "trial": asked.trial or bool(job.checks.min_quality),
        }
    )
