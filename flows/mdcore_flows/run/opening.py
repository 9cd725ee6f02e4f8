"""Starting a run: the connections, the lock, and the run's first row in the ledger."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mdcore import Event, InputError
from mdcore.backend import check_analysis, parse_columns, require_columns
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import Location
from mdcore_connectors.names import digest
from mdcore_connectors.storage.export import Export, folder_database
from mdcore_connectors.storage.export_choice import check_format_kept, export_for
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.layout import extra_views, new_run_id
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.ledger_move import bring_history_along
from mdcore_connectors.storage.publication import Destination, Publication
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_connectors.storage.snapshot import check_names_fit
from mdcore_flows.checks.gate import Rule
from mdcore_flows.checks.remote_gate import RemoteGate
from mdcore_flows.checks.suites import load_suite
from mdcore_flows.datasets.cluster import cluster_at
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.memory import DATABASE_SHARE, memory_limit
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.job import connections, source_opening
from mdcore_flows.job.check_options import EVERY_COLUMN
from mdcore_flows.job.credentials import without_secrets
from mdcore_flows.job.job_file import read_text
from mdcore_flows.job.options import Job
from mdcore_flows.job.structure_columns import checked_structure
from mdcore_flows.job.time_columns import checks_of_present_columns, dropped_checks
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress, RunContext
from mdcore_flows.run.recorder import Recorder
from mdcore_flows.run.retry_policy import RetryPolicy

_LIBRARIES = ("mdcore", "numpy", "numba", "polars", "scipy", "scikit-learn", "great-expectations")


@contextmanager
def open_run(
    job: Job, force: bool, progress: Progress, retry_policy: RetryPolicy
) -> Iterator[RunContext]:
    """Refuse whatever can be refused before anything is written, then lock and enter the ledger."""
    with ExitStack() as stack:
        origin = source_opening.source_location(job.source)
        target = connections.destination_location(job.destination, origin)
        opened = connections.Connections.opened(
            target, job.state, stack, wait=job.destination.lock_wait, only_state=bool(job.monitor)
        )
        db = opened.db
        retry_policy.watch(opened.state_db)
        db.limit_memory(int(memory_limit(job) * DATABASE_SHARE))
        source_db = retry_policy.watch(db)
        if origin.is_database and origin != db.location:
            source_db = retry_policy.watch(
                stack.enter_context(open_database(origin, read_only=True))
            )
        source = source_opening.open_source(job.source, origin, stack, source_db)
        name = job.destination.name or source.stem or job.name
        if name is None:
            raise InputError(
                "A query has no name to publish under. Add --name (`destination.name`)."
            )
        dropped = dropped_checks(job.checks, source.names)
        job = _checked_against(job, source.names)
        row = _new_row(job, name, source.label)
        suites: dict[str, list[Rule]] = {"source": [], "completed": []}
        for suite in job.checks.suites:
            suites[suite.stage] += load_suite(suite)
        if not job.monitor:
            check_names_fit(db, source)
        publication = Publication(opened.destination(job.destination.schema_), name)
        export = _export(job, target, publication)
        lake = export if isinstance(export, LakeExport) else None
        connections.make_folder(Path(job.report_dir))

        series = RunSeries.of(publication.destination, row, lake)
        series.lock()
        moved = [] if job.monitor else bring_history_along(publication)
        if not job.monitor:
            extras = extra_views(job.destination.best, bool(job.incremental))
            publication.check_available(row, job.impute.m, extras)
        if export:
            check_format_kept(target, publication, export)
        if lake:
            lake.check_available(source.names)
        elif isinstance(export, Export):
            export.check_state(publication.destination)
        if job.monitor:
            publication.destination.ledger.prepare(None)
        else:
            publication.destination.prepare()
        recovered = series.recover()
        if lake:  # The views may only now have caught up with another job's commit.
            publication.check_available(row, job.impute.m, extras)
        if isinstance(export, Export):
            export.clear_staged()
            export.mask_provenance()
        row = publication.destination.ledger.start(row)
        _stop_writing_without_lock(publication.destination, row.run_id)
        result = RunResult(row.run_id, "running", name, source.label, str(target))
        recorder = Recorder(publication.destination.ledger, row, result)
        recorder.log("start", [*as_events([*moved, *recovered]), *schedule_notes(job), *dropped])
        connect = partial(cluster_at, job.cluster, lambda _: retry_policy.check())
        yield RunContext(
            job=job,
            force=force,
            progress=progress,
            retry_policy=retry_policy,
            source=source,
            target=target,
            publication=publication,
            series=series,
            export=export,
            suites=suites,
            gate=RemoteGate(),
            workers=Workers(_store_url(job, target), connect, progress),
            recorder=recorder,
        )


def _export(job: Job, target: Location, publication: Publication) -> Export | LakeExport | None:
    options = job.destination
    export = None if job.monitor else export_for(target, publication, options.format, options.best)
    if isinstance(export, Export):
        export.check_available(job.impute.m)
    if target.kind == "folder" and (isinstance(export, Export) or not job.state.url):
        connections.make_folder(folder_database(target.path).parent)
    return export


def _stop_writing_without_lock(destination: Destination, run_id: str) -> None:
    """A lock in another server can be lost while the destination's connection lives on."""
    state = destination.state.db

    def require_lock() -> None:
        state.confirm_locks()
        destination.ledger.require_open(run_id)

    if state is not destination.db and state.location.kind == "server":
        destination.db.before_writing = require_lock


def schedule_notes(job: Job) -> list[Event]:
    if job.schedule is None or job.monitor or job.incremental is not None:
        return []
    message = (
        "This job runs on a schedule, and a run that finds any change draws every fill anew and "
        "stores the whole table again. To keep the fills of unchanged rows, set `source.key` and "
        "`incremental: true`; to drop this note, `incremental: false`."
    )
    return [Event("fills_not_kept", message)]


def _store_url(job: Job, target: Location) -> str:
    """The URL of the run's own tables, as the job has it."""
    return (job.destination.url or job.source.url) if target.is_database else job.state.url or ""


def _checked_against(job: Job, names: list[str]) -> Job:
    """Refuses a job that names a column that is not there, unless a check is to report that."""
    checks = job.checks
    excused = {*checks.columns, EVERY_COLUMN} - set(names)
    by_column = [*checks.max_missing, *checks.min_quality]
    if job.ignore_absent_columns:
        excused = {*job.columns, *by_column} - set(names)
    columns = {name: own for name, own in job.columns.items() if name not in excused}
    structure = checked_structure(
        job.structure, names, lambda name: job.ignore_absent_columns or name in checks.columns
    )
    timed = checks_of_present_columns(checks, names, job.ignore_absent_columns)
    job = job.model_copy(update={"columns": columns, "structure": structure, "checks": timed})
    parse_columns(job.columns, names)
    require_columns([name for name in by_column if name not in excused], names, "`checks`")
    require_columns(filter(None, [job.source.changed_at]), names, "`source.changed_at`")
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
        **dict.fromkeys(("refresh", "state"), True),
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
