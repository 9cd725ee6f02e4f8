"""Running a job's steps in order, in this process or as Prefect tasks."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.storage.ledger import now
from mdcore_flows.errors import BAD_INPUT, ChecksFailedError, describe_error, exit_status
from mdcore_flows.job import Job
from mdcore_flows.job_file import as_job
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.result import RunResult
from mdcore_flows.run import Progress, Run, open_run
from mdcore_flows.steps import STEPS


def run_job(
    job: Job | Mapping[str, Any] | str | Path,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Run a job, given as a file's path, a dict or a `Job`; as a flow if Prefect has an API.

    A run whose source and job are unchanged is skipped unless `force` is set. `progress` is called
    with a step's name and the share of it that is done. Raises `ChecksFailedError`,
    `mdcore.InputError`, `mdcore_connectors.SourceError` or `mdcore_connectors.WarehouseError`.
    """
    turn_off_telemetry()
    parsed = as_job(job)
    if api_is_configured():
        from mdcore_flows.prefect_flow import run_as_flow

        return run_as_flow(parsed, force, progress)
    return execute(parsed, force, progress, perform)


def perform(run: Run, step: str) -> str:
    # A connection that dropped lost the lock, and another run may have closed this one since.
    stored = run.ledger.run(run.id)
    if stored is None or stored.status == "failed":
        raise WarehouseError(f"Run {run.id} lost its lock to another run. Run the job again.")
    run.progress(step, 0.0)
    summary = STEPS[step](run)
    run.progress(step, 1.0)
    return summary


def execute(
    job: Job, force: bool, progress: Progress | None, call: Callable[[Run, str], object]
) -> RunResult:
    with open_run(job, force, progress or (lambda step, share: None)) as run:
        try:
            for step in STEPS:
                status = run.result.status
                if status == "running" or (step == "report" and status != "skipped"):
                    call(run, step)
        except BaseException as error:
            # If the database is gone, the next run closes this one instead.
            with suppress(WarehouseError, SourceError):
                _record_failure(run, error)
            raise
    if run.result.status == "rejected":
        raise ChecksFailedError(run.result)
    return run.result


def _record_failure(run: Run, error: BaseException) -> None:
    publication = run.publication
    current = publication.current()
    if run.result.status != "running" or (current and current.run_id == run.id):
        return  # Its outcome stands, whatever went wrong afterwards.
    run.save(status="failed", error=describe_error(error), finished_at=now())
    if run.export:
        run.export.clear_staged()
    if exit_status(error) == BAD_INPUT:
        publication.discard(run.id)
    publication.prune(run.job.retention.good_runs, run.job.retention.failed_runs)
