"""Many tables at once. One table's failure does not stop the others."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from mdcore.errors import InputError
from mdcore_connectors.databases import open_database
from mdcore_connectors.sources import matching_tables
from mdcore_flows.alerts.alerter import Alerter, alert_failure, alerting_on_failure
from mdcore_flows.alerts.broken_jobs import load_jobs
from mdcore_flows.alerts.news import all_clear
from mdcore_flows.cluster import cluster_at
from mdcore_flows.connections import destination_location, source_location
from mdcore_flows.errors import ChecksFailedError
from mdcore_flows.job import Job
from mdcore_flows.job_file import JobLike
from mdcore_flows.patience import Patience
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.result import RunResult, failed_result
from mdcore_flows.run import Progress
from mdcore_flows.runner import execute, perform

RunAll = Callable[[Sequence[Job]], list[RunResult]]


def run_jobs(
    jobs: Iterable[JobLike], *, force: bool = False, progress: Progress | None = None
) -> list[RunResult]:
    """Run several jobs, each of one table or with `source.tables`; as a flow if Prefect has an API.

    Returns a result for each table. A failure is not raised: see each `exit_status` and `error`.
    """
    turn_off_telemetry()
    parsed = load_jobs(jobs)
    if api_is_configured():
        from mdcore_flows.prefect_flow import run_many_as_flow

        with alerting_on_failure(*parsed):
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
        alert_failure([job], error)
        return failed_result(job, error)


def run_tables(job: Job, force: bool, run_all: RunAll) -> list[RunResult]:
    if not job.source.tables:
        return run_all([job])
    results: list[RunResult] = []
    try:
        tables = _one_job_a_table(job)
        target = destination_location(job.destination, source_location(job.source))
        is_spread = job.cluster and target.kind == "server"
        for result in _on_the_cluster(job, force, tables) if is_spread else run_all(tables):
            results.append(result)
    except Exception as error:
        alert_failure([job], error)
        return [*results, failed_result(job, error)]
    # Each table has alerted for itself. This ends an alert about finding or reaching them.
    Alerter.of_job(job).tell(all_clear("Each of its tables had a run."))
    return results


def _on_the_cluster(job: Job, force: bool, tables: Sequence[Job]) -> Iterator[RunResult]:
    patience = Patience(job)

    def waiting(has_workers: bool) -> None:
        # A table's run has its own time-out. This one counts the time without a worker.
        if has_workers:
            patience.restart()
        patience.check()

    with cluster_at(job.cluster, waiting) as spread:
        assert spread is not None
        yield from spread(partial(_run_there, force), tables)


def _run_there(force: bool, job: Job) -> RunResult:
    alone = job.model_copy(update={"cluster": None})
    return outcome(alone, lambda job: execute(job, force, None, perform))


def _table_names(job: Job, patience: Patience) -> list[str]:
    location = source_location(job.source)
    if location.kind == "file":
        raise InputError("`source.tables` needs a database. For files, give several job files.")
    with open_database(location, read_only=True) as db:
        return matching_tables(patience.watch(db), job.source.tables)


def _one_job_a_table(job: Job) -> list[Job]:
    patience = Patience(job)
    with patience.watching():
        names = patience.retrying(partial(_table_names, job, patience))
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
