"""The job's own errors, and the exit status of every error."""

from typing import TYPE_CHECKING

from mdcore import InputError
from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.redaction import redact

if TYPE_CHECKING:
    from mdcore_flows.results.run_result import RunResult

INTERNAL, BAD_INPUT, SERVICE_FAILED, CHECK_FAILED = 1, 2, 3, 4


class ChecksFailedError(RuntimeError):
    r"""A check with the severity `fail` did not pass, so the run published nothing.

    The tables of the last published run stay as they were. It is a `RuntimeError`, and the
    command line exits with status 4.

    Args:
        result: The result of the rejected run.

    Attributes:
        result: The rejected run's `RunResult`, with its `checks` and the path of its `report`.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_flows import ChecksFailedError, run_job
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> try:
        ...     run_job({"source": "orders.csv", "checks": {"max_missing": 0.1}})
        ... except ChecksFailedError as error:
        ...     print(error.result.status, error.result.error, sep=": ")
        rejected: 25.0% of price is missing, above the limit of 10.0%.
    """

    def __init__(self, result: "RunResult") -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.result.error} Nothing was published. See {self.result.report}"


class RunTimeoutError(WarehouseError):
    """The run passed the job's `timeout`."""


def exit_status(error: BaseException) -> int:
    if isinstance(error, ChecksFailedError):
        return CHECK_FAILED
    if isinstance(error, InputError | SourceError):
        return BAD_INPUT
    return SERVICE_FAILED if isinstance(error, WarehouseError | OSError) else INTERNAL


def describe_error(error: BaseException) -> str:
    if not isinstance(error, Exception):  # Ctrl-C, or a cancellation by Prefect.
        return "The run was interrupted. It is safe to run it again."
    if isinstance(error, OSError):
        return redact(f"{error}. Check free disk space and access.")
    if exit_status(error) == INTERNAL:
        return redact(f"Internal error ({type(error).__name__}: {error}).")
    return redact(" ".join([str(error), *getattr(error, "__notes__", ())]))
