"""Running a job's steps in order, in this process or as Prefect tasks."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mdcore.errors import InputError
from mdcore.events import Event
from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.storage.ledger import now
from mdcore_flows.alerts import AlertState, send_alerts
from mdcore_flows.errors import BAD_INPUT, ChecksFailedError, describe_error, exit_status
from mdcore_flows.job import Job
from mdcore_flows.job_file import as_job
from mdcore_flows.patience import Patience
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.result import RunResult, failed_result
from mdcore_flows.run import Progress, Run, open_run
from mdcore_flows.steps import STEPS, is_due

JobLike = Job | Mapping[str, Any] | str | Path


def run_job(job: JobLike, *, force: bool = False, progress: Progress | None = None) -> RunResult:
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
    if job.source.tables:
        raise InputError("This job has several tables. Run it with `run_jobs` or `tables_flow`.")
    patience, run = Patience(job), None

    def report_progress(step: str, share: float) -> None:
        patience.check()
        if progress:
            progress(step, share)

    with ExitStack() as stack:
        try:
            run = patience.retrying(
                lambda: stack.enter_context(open_run(job, force, report_progress))
            )
            with patience.watching(run.databases):
                _run_steps(run, patience, call)
        except BaseException as error:
            _close_failed(job, run, error)
            raise
    if run.result.status == "rejected":
        raise ChecksFailedError(run.result)
    return run.result


def _run_steps(run: Run, patience: Patience, call: Callable[[Run, str], object]) -> None:
    run.emit_lineage()
    for step in STEPS:
        if is_due(step, run):
            if step == "publish" or run.result.status != "running":
                patience.lift()
            patience.retrying(partial(call, run, step))
            if patience.survived:
                message = f"The step {step} was tried again. {patience.survived.pop()}."
                run.log(f"{step} retry", [Event("retried", message)])
                patience.survived.clear()


def _close_failed(job: Job, run: Run | None, error: BaseException) -> None:
    if run and run.result.status != "running":
        return  # Its outcome stands, whatever went wrong afterwards.
    result, state = failed_result(job, error), AlertState(job)
    ledger, row, before = None, None, state.load(None, None)
    if run:
        result = replace(
            run.result, status="failed", error=result.error, exit_status=result.exit_status
        )
        # If the database is gone, the next run closes this one instead.
        with suppress(WarehouseError, SourceError):
            if not _record_failure(run, error):
                return
            ledger, row, before = run.ledger, run.row, state.load(run.ledger, run.row)
        run.result = result
        with suppress(WarehouseError, SourceError):
            run.emit_lineage()
    if job.alerts and isinstance(error, Exception):  # Whoever cancelled a run knows of it.
        after, events = send_alerts(job, result, before)
        for event in events:
            error.add_note(event.message)
        with suppress(WarehouseError):
            state.save(ledger, row, after)


def _record_failure(run: Run, error: BaseException) -> bool:
    publication = run.publication
    if not run.job.monitor and (current := publication.current()) and current.run_id == run.id:
        return False
    run.save(status="failed", error=describe_error(error), finished_at=now())
    if run.export:
        run.export.clear_staged()
    if exit_status(error) == BAD_INPUT:
        publication.discard(run.id)
    publication.prune(run.job.retention.good_runs, run.job.retention.failed_runs)
    return True
