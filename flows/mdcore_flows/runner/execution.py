"""Running a job's steps in order, in this process or as Prefect tasks."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from mdcore import Event, InputError
from mdcore_connectors import WarehouseError
from mdcore_connectors.storage.ledger import now
from mdcore_flows.alerts.alerter import (
    NOT_DELIVERED,
    Alerter,
    mark_alerted,
)
from mdcore_flows.alerts.dead_runs import alert_for_previous_run, marking_start
from mdcore_flows.alerts.news import news_of_run
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.errors import BAD_INPUT, ChecksFailedError, describe_error, exit_status
from mdcore_flows.failure import failed_result
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress, Run, open_run
from mdcore_flows.run.retry_policy import RetryPolicy
from mdcore_flows.steps import STEPS, is_due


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
    retry_policy, run = RetryPolicy(job), None

    def report_progress(step: str, share: float) -> None:
        retry_policy.check()
        if progress:
            progress(step, share)

    with ExitStack() as stack:
        marker = stack.enter_context(marking_start(Alerter.of_job(job)))
        try:
            with retry_policy.watching():
                run = retry_policy.retrying(
                    lambda: stack.enter_context(open_run(job, force, report_progress, retry_policy))
                )
                marker.clear()
                _run_steps(run, retry_policy, call)
        except BaseException as error:
            events = _close_failed(job, run, error)
            mark_alerted(error, events)
            # If its alert did not go out, the marker stays, and the next run sends one.
            if all(event.code != NOT_DELIVERED for event in events):
                marker.clear()
            raise
    if run.result.status == "rejected":
        raise ChecksFailedError(run.result)
    return run.result


def _run_steps(run: Run, retry_policy: RetryPolicy, call: Callable[[Run, str], object]) -> None:
    alert = partial(alert_for_previous_run, Alerter.of_job(run.job), run.ledger, run.row)
    run.log("start alerts", retry_policy.retrying(alert))
    run.emit_lineage()
    for step in STEPS:
        if is_due(step, run):
            if step == "publish" or run.result.status != "running":
                retry_policy.lift()
            retry_policy.retrying(partial(call, run, step))
            run.log(f"{step} database", as_events(run.publication.destination.db.take_notes()))
            if retry_policy.survived:
                message = f"The step {step} was tried again. {retry_policy.survived.pop()}."
                run.log(f"{step} retry", [Event("retried", message)])
                retry_policy.survived.clear()


def _close_failed(job: Job, run: Run | None, error: BaseException) -> list[Event]:
    """Record the failure if the ledger can be reached, and alert in any case."""
    alerter = Alerter.of_job(job)
    if run is None:
        return alerter.tell(news_of_run(failed_result(job, error), error))
    is_reachable = True
    # Once a run is published or rejected, that outcome stands, whatever goes wrong afterwards.
    if run.result.status == "running":
        run.add(status="failed", error=describe_error(error), exit_status=exit_status(error))
        try:
            _record_failure(run, error)
        except Exception:  # It must not hide the first error. The next run closes this one.
            is_reachable = False
        with suppress(Exception):
            run.emit_lineage()
    news = news_of_run(run.result, error)
    if is_reachable:
        with suppress(Exception):
            return alerter.tell_of_run(news, run.ledger, run.row)
    return alerter.tell(news)


def _record_failure(run: Run, error: BaseException) -> None:
    if run.series.published_id() == run.id:
        run.add(status="published")
        return
    run.save(status="failed", error=describe_error(error), finished_at=now())
    if run.export:
        run.export.clear_staged()
    if exit_status(error) == BAD_INPUT:
        run.series.discard(run.id)
    run.series.prune(run.job.retention.good_runs, run.job.retention.failed_runs)
