"""One run from start to end, with an alert and a ledger entry however it ends."""

from contextlib import ExitStack, suppress
from functools import partial

from mdcore import Event, InputError
from mdcore_connectors.storage.export import Export
from mdcore_flows.alerts.alerter import (
    NOT_DELIVERED,
    Alerter,
    mark_alerted,
)
from mdcore_flows.alerts.dead_runs import alert_for_previous_run, start_marker
from mdcore_flows.alerts.news import news_of_run
from mdcore_flows.errors import BAD_INPUT, ChecksFailedError, describe_error, exit_status
from mdcore_flows.failure import attach_result, failed_result
from mdcore_flows.job.options import Job
from mdcore_flows.report.overview import update_overview
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress, RunContext
from mdcore_flows.run.opening import open_run
from mdcore_flows.run.recorder import Failure
from mdcore_flows.run.retry_policy import RetryPolicy
from mdcore_flows.runner.sequence import Caller, call_directly, run_steps


def execute(
    job: Job, force: bool, progress: Progress | None, call: Caller = call_directly
) -> RunResult:
    if job.source.tables:
        raise InputError("This job has several tables. Run it with `run_jobs` or `tables_flow`.")
    retry_policy, run = RetryPolicy(job), None

    def report_progress(step: str, share: float) -> None:
        retry_policy.check()
        if progress:
            progress(step, share)

    def leave_result(_kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is not None:
            attach_result(error, run.recorder.result if run else None)

    with ExitStack() as stack:
        stack.push(leave_result)  # It runs last, so it also sees an error in closing the run.
        marker = stack.enter_context(start_marker(Alerter.of_job(job)))
        try:
            with retry_policy.watching():
                run = retry_policy.retrying(
                    lambda: stack.enter_context(open_run(job, force, report_progress, retry_policy))
                )
                marker.clear()
                alert = partial(
                    alert_for_previous_run, Alerter.of_job(run.job), run.ledger, run.recorder.row
                )
                run.recorder.log("start alerts", retry_policy.retrying(alert))
                run.emit_lineage()
                run_steps(run, call)
        except BaseException as error:
            events = _close_failed(job, run, error)
            mark_alerted(error, events)
            # If its alert did not go out, the marker stays, and the next run sends one.
            if all(event.code != NOT_DELIVERED for event in events):
                marker.clear()
            raise
    if (result := run.recorder.result).status == "rejected":
        raise ChecksFailedError(result)
    return result


def _close_failed(job: Job, run: RunContext | None, error: BaseException) -> list[Event]:
    """Record the failure if the ledger can be reached, and alert in any case."""
    alerter = Alerter.of_job(job)
    if run is None:
        news = news_of_run(job, result := failed_result(job, error), error)
        update_overview(job, result, news)
        return alerter.tell(news)
    is_reachable = True
    # Once a run is published or rejected, that outcome stands, whatever goes wrong afterwards.
    if run.recorder.result.status == "running":
        failure = Failure(summary=describe_error(error), exit_status=exit_status(error))
        run.recorder.record_in_result(failure)
        try:
            _record_failure(run, failure)
        except Exception:  # It must not hide the first error. The next run closes this one.
            is_reachable = False
        with suppress(Exception):
            run.emit_lineage()
    news = news_of_run(run.job, run.recorder.result, error)
    update_overview(job, run.recorder.result, news)
    if is_reachable:
        with suppress(Exception):
            return alerter.tell_of_run(news, run.ledger, run.recorder.row)
    return alerter.tell(news)


def _record_failure(run: RunContext, failure: Failure) -> None:
    lake = run.series.lake
    if lake and lake.has_committed(run.id):
        run.recorder.mark_published()
        lake.catch_up()
        return
    row = run.ledger.run(run.id)  # A later run may have closed this one as published.
    if run.series.published_id() == run.id or (row and row.status == "published"):
        run.recorder.mark_published()
        return
    run.recorder.record("failure", failure)
    if isinstance(run.export, Export):
        run.export.clear_staged()
    if failure.exit_status == BAD_INPUT:
        run.series.discard(run.id)
    run.series.prune(run.job.retention.good_runs, run.job.retention.failed_runs)
