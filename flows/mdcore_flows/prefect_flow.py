"""The job as Prefect flows, with a task for each step.

Prefect stores parameters in clear and hashes task inputs, so a flow is given the job without its
secrets, or a job file's path, and a task only a run id. Frames and the lock stay in the process.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC
from functools import cache
from pathlib import Path

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from mdcore.backend import listed
from mdcore_connectors import WarehouseError
from mdcore_flows.alerts.alerter import alerting_on_failure, mark_alerted
from mdcore_flows.alerts.broken_jobs import load_jobs
from mdcore_flows.errors import ChecksFailedError, describe_error
from mdcore_flows.integrations.artifacts import publish_artifacts, publish_overview
from mdcore_flows.job.credentials import without_secrets
from mdcore_flows.job.job_file import as_job
from mdcore_flows.job.options import Job
from mdcore_flows.prefect_settings import SERVED, turn_off_telemetry
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress
from mdcore_flows.runner.execution import execute
from mdcore_flows.runner.many_tables import outcome, run_tables
from mdcore_flows.runner.sequence import Attempt


@dataclass
class _Caller:
    """What passes between a caller in this process and its flow, out of Prefect's sight."""

    jobs: Sequence[Job]
    progress: Progress | None = None
    results: list[RunResult] = field(default_factory=list)


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)
_attempts: dict[str, Attempt] = {}  # By run id: the step that the run is about to perform.


def _step(run_id: str, step: str) -> str:
    summary = _attempts[run_id]().summary
    get_run_logger().info("%s", summary)
    return summary


@cache
def _task_for(step: str) -> Callable[[str, str], str]:
    return task(name=step, task_run_name=step, cache_policy=NO_CACHE, persist_result=False)(_step)


def _as_task(run_id: str, step: str, attempt: Attempt) -> None:
    _attempts[run_id] = attempt
    try:
        _task_for(step)(run_id, step)
    finally:
        del _attempts[run_id]


def _run_name() -> str:
    given = flow_run.parameters.get("jobs") or [flow_run.parameters["job"]]
    labels = (Path(job).stem if isinstance(job, str) else as_job(job).label for job in given)
    return f"{listed(labels, 3)} {flow_run.scheduled_start_time.astimezone(UTC):%Y-%m-%d %H:%M}"


def _run_one(job: Job | str, force: bool, monitor: bool) -> RunResult:
    turn_off_telemetry()
    try:
        result = _execute(job, force, monitor)
    except BaseException as error:
        _announce(describe_error(error))
        raise
    _announce(" ".join(filter(None, [f"{result.status}.", result.report])))
    return result


def _announce(outcome: str) -> None:
    """`mdcore serve` hides Prefect's own log, and shows a line for each run instead."""
    if os.environ.get(SERVED):
        line = f"{flow_run.name}: {outcome}"
        print("".join(c if c.isprintable() else " " for c in line), file=sys.stderr, flush=True)


def _execute(job: Job | str, force: bool, monitor: bool) -> RunResult:
    caller = _caller.get() or _Caller(load_jobs([job]))
    whole = caller.jobs[0]
    if os.environ.get(SERVED):
        # `mdcore serve` chose this flow when it started. The file as it now stands decides.
        if whole.source.tables:
            return tables_flow([job], force)[0]
    elif monitor:
        whole = whole.model_copy(update={"monitor": whole.monitor or True})
    try:
        with alerting_on_failure(whole):
            result = execute(whole, force, caller.progress, _as_task)
    except ChecksFailedError as error:
        publish_artifacts(whole.label, error.result)
        raise
    publish_artifacts(whole.label, result)
    return result


@flow(
    name="mdcore-impute",
    description="Profile, impute, check and publish one table.",
    flow_run_name=_run_name,
    persist_result=False,
)
def imputation_flow(job: Job | str, force: bool = False) -> RunResult:
    r"""Profile, impute, check and publish one table, with a Prefect task for each step.

    Use it in a deployment, or as a subflow of your own flow. Prefect stores `job` as plain text,
    so its URLs should hold `${ENV_VAR}` or `${secret:block}`, never a password. `run_job` takes
    care of that by itself.

    Args:
        job: A `Job`, a dict with its keys, or the path of a YAML job file as a string.
        force: Run even if the source's rows and the job are the same as in the published run.

    Returns:
        The run's result, as from `run_job`.

    Raises:
        ChecksFailedError: If a check with the severity `fail` did not pass.
        mdcore.InputError: If the job file is invalid, the job does not suit the data, a file
            that it names does not exist, or it has `source.tables`, which needs `tables_flow`.
        mdcore_connectors.SourceError: If a file, table, column or name cannot be used.
        mdcore_connectors.WarehouseError: If a database fails, or the run passes its `timeout`.
        prefect.exceptions.ParameterTypeError: If `job` is a dict that is not a valid job.

    Example:
        With `PREFECT_API_URL` set to your server:

        >>> from pathlib import Path
        >>> from mdcore_flows import Job, imputation_flow
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> result = imputation_flow(Job(source="orders.csv", impute={"method": "mean"}))
        >>> result.status, result.tables
        ('published', ('main.orders_imp_1', 'main.orders_imp_long'))
    """
    return _run_one(job, force, monitor=False)


@flow(
    name="mdcore-monitor",
    description="Profile and check one table, and impute nothing.",
    flow_run_name=_run_name,
    persist_result=False,
)
def monitor_flow(job: Job | str) -> RunResult:
    r"""Profile and check one table as a Prefect flow, and impute nothing.

    The job runs as if it had `monitor: true`, unless it has `monitor: counts`. It records the
    profile and writes a report, and is never skipped.

    Args:
        job: A `Job`, a dict with its keys, or the path of a YAML job file as a string. Prefect
            stores it as plain text, so keep passwords in `${ENV_VAR}` or `${secret:block}`.

    Returns:
        The run's result, with the status `"checked"`, the `profile` or `counts`, and the `checks`.

    Raises:
        ChecksFailedError: If a check with the severity `fail` did not pass.
        mdcore.InputError: If the job file is invalid, the job does not suit the data, a file
            that it names does not exist, or it has `source.tables`, which needs `tables_flow`.
        mdcore_connectors.SourceError: If a file, table, column or name cannot be used.
        mdcore_connectors.WarehouseError: If a database fails, or the run passes its `timeout`.
        prefect.exceptions.ParameterTypeError: If `job` is a dict that is not a valid job.

    Example:
        With `PREFECT_API_URL` set to your server:

        >>> from pathlib import Path
        >>> from mdcore_flows import Job, monitor_flow
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> result = monitor_flow(Job(source="orders.csv"))
        >>> result.status, result.profile.missing, result.tables
        ('checked', 1, ())
    """
    return _run_one(job, force=False, monitor=True)


@flow(
    name="mdcore-tables",
    description="Run each table of the jobs as a subflow.",
    flow_run_name=_run_name,
    persist_result=False,
)
def tables_flow(jobs: list[Job | str], force: bool = False) -> list[RunResult]:
    r"""Run each table of the jobs as a Prefect subflow, and fail at the end if any of them did.

    Args:
        jobs: The jobs, each a `Job`, a dict with its keys, or the path of a YAML job file as a
            string. A job may have `source.tables`. Prefect stores them as plain text, so keep
            passwords in `${ENV_VAR}` or `${secret:block}`.
        force: Run even the tables whose rows and job are the same as in their published run.

    Returns:
        A result for each table, in the order of the jobs.

    Raises:
        RuntimeError: After every table has run, if any failed or was rejected. `run_jobs` returns
            those results instead.
        mdcore.InputError: If a job file is invalid or cannot be read. Then no table is run.
        prefect.exceptions.ParameterTypeError: If a job is a dict that is not a valid job.

    Example:
        With `PREFECT_API_URL` set to your server:

        >>> from pathlib import Path
        >>> from mdcore_flows import Job, tables_flow
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> results = tables_flow([Job(source="orders.csv", monitor=True)])
        >>> [(result.name, result.status) for result in results]
        [('orders', 'checked')]
    """
    turn_off_telemetry()
    caller = _caller.get() or _Caller(load_jobs(jobs))

    def as_subflows(tables: Sequence[Job]) -> list[RunResult]:
        return [
            outcome(job, lambda job: run_as_flow(job, force, caller.progress)) for job in tables
        ]

    results = [result for job in caller.jobs for result in run_tables(job, force, as_subflows)]
    publish_overview(results)
    _announce(" ".join(f"{r.name}: {r.error or f'{r.status}.'}" for r in results))
    caller.results = results
    # A flow that returns is Completed, whatever became of its subflows.
    if failed := [result.name for result in results if result.exit_status]:
        error = RuntimeError(
            f"{len(failed)} of {len(results)} tables did not succeed: {listed(failed)}."
        )
        mark_alerted(error, [])
        raise error
    return results


@contextmanager
def _calling(caller: _Caller) -> Iterator[None]:
    with get_client(sync_client=True) as client:
        if problem := client.api_healthcheck():
            raise WarehouseError(
                f"The Prefect API at {get_current_settings().api.url} does not answer "
                f"({type(problem).__name__}). Start it, or unset PREFECT_API_URL.",
                transient=True,
            )
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


def run_as_flow(job: Job, force: bool, progress: Progress | None) -> RunResult:
    with _calling(_Caller([job], progress)):
        shown = without_secrets(job)
        return monitor_flow(shown) if job.monitor else imputation_flow(shown, force)


def run_many_as_flow(
    jobs: Sequence[Job], force: bool, progress: Progress | None
) -> list[RunResult]:
    with _calling(caller := _Caller(jobs, progress)):
        state = tables_flow([without_secrets(job) for job in jobs], force, return_state=True)
    return caller.results or state.result()
