"""One run in progress: its connections, its lock, and the records that its steps have made."""

import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from mdcore import Event, Imputed, ImputeOptions, InputError
from mdcore.backend import (
    Choice,
    Spread,
    Table,
    batch_count,
    check_analysis,
    parse_columns,
    require_columns,
)
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import Location
from mdcore_connectors.names import digest
from mdcore_connectors.sources import Source
from mdcore_connectors.storage.export import Export
from mdcore_connectors.storage.layout import new_run_id
from mdcore_connectors.storage.ledger import Ledger, RunRow, now
from mdcore_connectors.storage.publication import Publication
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.snapshot import check_names_fit
from mdcore_flows.checks.gate import Gate, Rule
from mdcore_flows.checks.suites import load_suite
from mdcore_flows.datasets.cluster import cluster_at
from mdcore_flows.datasets.frames import as_events, as_table
from mdcore_flows.datasets.memory import DATABASE_SHARE, memory_limit
from mdcore_flows.datasets.stored_batches import StoredBatches
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.integrations.lineage import dataset_name, emit_lineage
from mdcore_flows.job import connections
from mdcore_flows.job.check_options import EVERY_COLUMN
from mdcore_flows.job.credentials import without_secrets
from mdcore_flows.job.job_file import read_text
from mdcore_flows.job.options import Job
from mdcore_flows.past_runs.baseline import PastRun
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.retry_policy import RetryPolicy

# Called with a step's name and the share of it that is done.
Progress = Callable[[str, float], None]
_LIBRARIES = ("mdcore", "numpy", "numba", "polars", "scipy", "scikit-learn", "great-expectations")


@dataclass
class Run:
    job: Job
    force: bool
    progress: Progress
    retry_policy: RetryPolicy
    source: Source
    publication: Publication
    export: Export | None
    row: RunRow
    result: RunResult
    tables: RunTables = field(init=False)
    snapshot: pl.DataFrame = field(init=False)  # Unless it goes in batches.
    table: Table = field(init=False)  # All the rows, or the batches' reference sample.
    options: ImputeOptions = field(init=False)
    choice: Choice = field(init=False)
    target: Location
    suites: Mapping[str, list[Rule]]  # By stage.
    gate: Gate = field(default_factory=Gate)
    past: list[PastRun] = field(default_factory=list)
    imputed: Imputed = field(init=False)
    shown: Imputed | None = None  # With the rows and fills that the report draws.

    @property
    def id(self) -> str:
        return self.row.run_id

    @property
    def ledger(self) -> Ledger:
        return self.publication.destination.ledger

    @property
    def series(self) -> RunSeries:
        return RunSeries.of(self.publication.destination, self.row)

    def cluster(self, is_wanted: bool = True) -> AbstractContextManager[Spread | None]:
        return cluster_at(
            self.job.cluster if is_wanted else None, lambda _: self.retry_policy.check()
        )

    def read_table(self, frame: pl.DataFrame) -> Table:
        return as_table(frame, self.tables.layout.columns, self.job.columns, self.job.source.key)

    @contextmanager
    def workers(self, step: str) -> Iterator[Workers]:
        url = self.job.destination.url or self.job.source.url
        with self.cluster(is_wanted=bool(self.options.batch_rows)) as spread:
            yield Workers(url, spread, partial(self.progress, step))

    @contextmanager
    def batches(self, step: str) -> Iterator[StoredBatches]:
        count = batch_count(self.tables.layout.rows, self.options.batch_rows or 0)
        with self.workers(step) as workers:
            yield StoredBatches(self.tables, count, workers)

    def emit_lineage(self) -> None:
        source = dataset_name(self.source.location, self.source.table)
        self.log("lineage", emit_lineage(self.job, self.result, source, self.target))

    def stable_names(self, m: int) -> tuple[str, ...]:
        return tuple(map(str, self.export.files(m) if self.export else self.publication.views(m)))

    def release_file(self) -> None:
        """Let other processes at a DuckDB file until the next statement needs it."""
        if (db := self.publication.destination.db).capabilities.locks_its_file:
            db.disconnect()

    def save(self, **values: Any) -> None:
        """Change the run's ledger row."""
        self.ledger.update(self.id, **values)
        self.row = replace(self.row, **values)

    def add(self, **values: Any) -> None:
        """Change the run's result."""
        self.result = replace(self.result, **values)

    def log(self, step: str, events: Iterable[Event]) -> None:
        fresh = [event for event in events if event not in self.result.events]
        if fresh:
            rows = [
                {
                    "code": e.code,
                    "severity": e.severity,
                    "column_name": e.column,
                    "message": e.message,
                }
                for e in fresh
            ]
            self.ledger.replace("events", self.id, rows, step)
            self.add(events=(*self.result.events, *fresh))


@contextmanager
def open_run(job: Job, force: bool, progress: Progress, retry_policy: RetryPolicy) -> Iterator[Run]:
    """Refuse whatever can be refused before anything is written, then lock and enter the ledger."""
    with ExitStack() as stack:
        origin = connections.source_location(job.source)
        target = connections.destination_location(job.destination, origin)
        db = stack.enter_context(
            open_database(connections.ledger_location(target), wait=job.destination.lock_wait)
        )
        db.limit_memory(int(memory_limit(job) * DATABASE_SHARE))
        source_db = retry_policy.watch(db)
        if origin.kind != "file" and origin != db.location:
            source_db = retry_policy.watch(
                stack.enter_context(open_database(origin, read_only=True))
            )
        source = connections.open_source(job.source, origin, stack, source_db)
        name = job.destination.name or source.stem or job.name
        if name is None:
            raise InputError(
                "A query has no name to publish under. Add --name (`destination.name`)."
            )
        job = _fitted_to(job, source.names)
        row = _new_row(job, name, source.label)
        suites: dict[str, list[Rule]] = {"source": [], "completed": []}
        for suite in job.checks.suites:
            suites[suite.stage] += load_suite(suite)
        check_names_fit(db, source)
        export = None
        if target.kind == "folder":
            if not job.monitor:
                export = Export(target.path, name, job.destination.format)
                export.check_available(job.impute.m)
            connections.make_folder(db.location.path.parent)
        publication = Publication(connections.as_destination(db, job.destination.schema_), name)
        connections.make_folder(Path(job.report_dir))

        series = RunSeries.of(publication.destination, row)
        series.lock()
        if not job.monitor:
            publication.check_available(row, job.impute.m)
        publication.destination.prepare()
        recovered = series.recover()
        if export:
            export.clear_staged()
            export.mask_provenance()
        row = publication.destination.ledger.start(row)
        result = RunResult(row.run_id, "running", name, source.label, str(target))
        run = Run(
            job,
            force,
            progress,
            retry_policy,
            source,
            publication,
            export,
            row,
            result,
            target,
            suites,
        )
        run.log("start", as_events(recovered))
        yield run


def _fitted_to(job: Job, names: list[str]) -> Job:
    """Refuses a job that names a column that is not there, unless a check is to report that."""
    checks = job.checks
    excused = {*checks.columns, EVERY_COLUMN} - set(names)
    by_column = [*checks.max_missing, *checks.min_quality]
    if job.ignore_absent_columns:
        excused = {*job.columns, *by_column} - set(names)
    job = job.model_copy(
        update={"columns": {n: o for n, o in job.columns.items() if n not in excused}}
    )
    parse_columns(job.columns, names)
    require_columns([name for name in by_column if name not in excused], names, "`checks`")
    impute = job.impute
    margins = [name for margin in impute.margins for name in margin]
    require_columns([*impute.classes, *impute.order_by, *impute.by, *margins], names, "`impute`")
    for analysis in job.analyses:
        check_analysis(analysis, [*names, *excused])
    return job


def _new_row(job: Job, name: str, source: str) -> RunRow:
    stored = without_secrets(job)
    # What cannot change the tables or the verdict on them does not make a job a new one.
    incidental: Mapping[str, Any] = {
        "source": {"url"},
        "destination": {"url", "lock_wait"},
        **dict.fromkeys(("retention", "report_dir", "alerts", "schedule", "lineage"), True),
        **dict.fromkeys(("retries", "retry_delay", "timeout", "cluster", "memory_limit"), True),
    }
    essence = stored.model_dump_json(exclude=incidental, exclude_defaults=True)
    essence += "".join(read_text(Path(suite.path)) for suite in job.checks.suites)
    versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    return RunRow(
        run_id=new_run_id(),
        name=name,
        status="running",
        owner=f"job {job.name}" if job.name else f"source {source}",
        started_at=now(),
        source=source,
        job=stored.model_dump_json(exclude_defaults=True),
        job_hash=digest(essence + source, 32),
        versions=json.dumps(versions),
    )
