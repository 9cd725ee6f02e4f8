"""Many tables at once. One table's failure does not stop the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from mdcore.errors import InputError
from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import open_database
from mdcore_connectors.sources import matching_tables
from mdcore_flows.alerts import AlertState, send_alerts
from mdcore_flows.cluster import cluster_at
from mdcore_flows.connections import destination_location, source_location
from mdcore_flows.errors import ChecksFailedError
from mdcore_flows.job import Job
from mdcore_flows.job_file import as_job
from mdcore_flows.patience import Patience
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.result import RunResult, failed_result
from mdcore_flows.run import Progress
from mdcore_flows.runner import JobLike, execute, perform

RunAll = Callable[[Sequence[Job]], list[RunResult]]


def run_jobs(
    jobs: Iterable[JobLike], *, force: bool = False, progress: Progress | None = None
) -> list[RunResult]:
    """Run several jobs, each of one table or with `source.tables`; as a flow if Prefect has an API.

    Returns a result for each table. A failure is not raised: see each `exit_status` and `error`.
    """
    turn_off_telemetry()
    parsed = [as_job(job) for job in jobs]
    if api_is_configured():
        from mdcore_flows.prefect_flow import run_many_as_flow

        return run_many_as_flow(parsed, force, progress)

    def one_by_one(tables: Sequence[Job]) -> list[RunResult]:
        return [outcome(job, lambda job: execute(job, force, progress, perform)) for job in tables]

    return [result for job in parsed for result in run_tables(job, force, one_by_one)]


def outcome(job: Job, run: Callable[[Job], RunResult]) -> RunResult:
    try:
        return run(job)
    except ChecksFailedError as error:
        return error.result
    except Exception as error:
        return failed_result(job, error)


def run_tables(job: Job, force: bool, run_all: RunAll) -> list[RunResult]:
    if not job.source.tables:
        return run_all([job])
    try:
        tables = Patience(job).retrying(lambda: _one_job_a_table(job))
    except Exception as error:
        return [_alert_on_listing(job, failed_result(job, error))]
    _alert_on_listing(job, RunResult(None, "checked", job.label, "", ""))
    target = destination_location(job.destination, source_location(job.source))
    if not (job.cluster and target.kind == "server"):
        return run_all(tables)
    try:
        with cluster_at(job.cluster) as spread:
            assert spread is not None
            return list(spread(partial(_run_there, force), tables))
    except WarehouseError as error:
        return [failed_result(job, error)]


def _run_there(force: bool, job: Job) -> RunResult:
    alone = job.model_copy(update={"cluster": None})
    return outcome(alone, lambda job: execute(job, force, None, perform))


def _alert_on_listing(job: Job, result: RunResult) -> RunResult:
    """Finding the tables can fail too, before any of them has a run to say so."""
    if not job.alerts:
        return result
    state = AlertState(job)
    after, events = send_alerts(job, result, state.load(None, None))
    state.save(None, None, after)
    return replace(result, events=tuple(events))


def _one_job_a_table(job: Job) -> list[Job]:
    location = source_location(job.source)
    if location.kind == "file":
        raise InputError("`source.tables` needs a database. For files, give several job files.")
    with open_database(location, read_only=True) as db:
        names = matching_tables(db, job.source.tables)
    return [
        job.model_copy(
            update={
                "name": job.name and f"{job.name}/{name}",
                "source": job.source.model_copy(update={"table": name, "tables": []}),
                "ignore_absent_columns": True,
            }
        )
        for name in names
    ]
