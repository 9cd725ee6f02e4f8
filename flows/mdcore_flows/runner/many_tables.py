"""Many tables at once. One table's failure does not stop the others."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from mdcore import InputError
from mdcore_connectors.databases import open_database
from mdcore_connectors.table_names import matching_tables
from mdcore_flows.alerts.alerter import Alerter, alert_failure
from mdcore_flows.alerts.news import all_clear
from mdcore_flows.datasets.cluster import cluster_at
from mdcore_flows.errors import ChecksFailedError
from mdcore_flows.failure import failed_result
from mdcore_flows.job.connections import destination_location
from mdcore_flows.job.options import Job
from mdcore_flows.job.source_opening import source_location
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.retry_policy import RetryPolicy
from mdcore_flows.runner.execution import execute

RunAll = Callable[[Sequence[Job]], list[RunResult]]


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
    retry_policy = RetryPolicy(job)

    def waiting(has_workers: bool) -> None:
        # A table's run has its own time-out. This one counts the time without a worker.
        if has_workers:
            retry_policy.restart()
        retry_policy.check()

    with cluster_at(job.cluster, waiting) as spread:
        assert spread is not None
        yield from spread(partial(_run_there, force), tables)


def _run_there(force: bool, job: Job) -> RunResult:
    alone = job.model_copy(update={"cluster": None})
    return outcome(alone, lambda job: execute(job, force, None))


def _table_names(job: Job, retry_policy: RetryPolicy) -> list[str]:
    location = source_location(job.source)
    if not location.is_database:
        raise InputError("`source.tables` needs a database. For files, give several job files.")
    with open_database(location, read_only=True) as db:
        return matching_tables(retry_policy.watch(db), job.source.tables)


def _one_job_a_table(job: Job) -> list[Job]:
    retry_policy = RetryPolicy(job)
    with retry_policy.watching():
        names = retry_policy.retrying(partial(_table_names, job, retry_policy))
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
