"""The job as a Prefect flow, with a task for each step.

Prefect stores parameters in clear and hashes task inputs, so the flow is given the job without its
secrets, and a task only a run id. The run's frames and lock stay in the process.
"""

from contextvars import ContextVar

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from mdcore_connectors import WarehouseError
from mdcore_flows.credentials import without_secrets
from mdcore_flows.job import Job
from mdcore_flows.prefect_settings import turn_off_telemetry
from mdcore_flows.result import RunResult
from mdcore_flows.run import Progress, Run
from mdcore_flows.runner import execute, perform
from mdcore_flows.steps import STEPS

_caller: ContextVar[tuple[Job, Progress | None] | None] = ContextVar("caller", default=None)
_runs: dict[str, Run] = {}


def _step(run_id: str, step: str) -> str:
    summary = perform(_runs[run_id], step)
    get_run_logger().info("%s", summary)
    return summary


_TASKS = {
    step: task(name=step, task_run_name=step, cache_policy=NO_CACHE, persist_result=False)(_step)
    for step in STEPS
}


def _as_task(run: Run, step: str) -> None:
    _runs[run.id] = run
    try:
        _TASKS[step](run.id, step)
    finally:
        del _runs[run.id]


def _run_name() -> str:
    job = Job.model_validate(flow_run.parameters["job"])
    return job.name or job.destination.name or job.source.table or "impute"


@flow(name="mdcore-impute", flow_run_name=_run_name, persist_result=False)
def imputation_flow(job: Job, force: bool = False) -> RunResult:
    """Profile, impute, check and publish one table.

    Prefect stores `job`, so its URLs should hold `${ENV_VAR}` or `${secret:block}`, never a
    password. `run_job` takes care of that by itself.
    """
    turn_off_telemetry()
    job, progress = _caller.get() or (job, None)
    result = execute(job, force, progress, _as_task)
    logger = get_run_logger()
    for event in result.events:
        (logger.warning if event.severity == "warning" else logger.info)("%s", event.message)
    return result


def run_as_flow(job: Job, force: bool, progress: Progress | None) -> RunResult:
    with get_client(sync_client=True) as client:
        if problem := client.api_healthcheck():
            raise WarehouseError(
                f"The Prefect API at {get_current_settings().api.url} does not answer "
                f"({type(problem).__name__}). Start it, or unset PREFECT_API_URL.",
                transient=True,
            )
    token = _caller.set((job, progress))
    try:
        return imputation_flow(without_secrets(job), force)
    finally:
        _caller.reset(token)
