"""The result of a run that failed before it entered the ledger."""

from mdcore_flows.errors import describe_error, exit_status
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult


def failed_result(job: Job, error: BaseException) -> RunResult:
    message, status = describe_error(error), exit_status(error)
    return RunResult(None, "failed", job.label, "", "", error=message, exit_status=status)
