"""The result of a run that ended in an error."""

from dataclasses import replace

from mdcore_flows.errors import describe_error, exit_status
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult

_REACHED = "_mdcore_result"  # Set on an error, since callers must get the error's own type.


def attach_result(error: BaseException, result: RunResult | None) -> None:
    """Let the error carry what its run had reached, or None if the run never started."""
    setattr(error, _REACHED, result)


def failed_result(job: Job, error: BaseException) -> RunResult:
    """The run's own result if it entered the ledger, and otherwise one with no run id."""
    reached = getattr(error, _REACHED, None) or RunResult(None, "failed", job.label, "", "")
    # The error is described now, as it may have gained notes about alerts since the run closed.
    message, status = describe_error(error), exit_status(error)
    return replace(reached, status="failed", name=job.label, error=message, exit_status=status)
