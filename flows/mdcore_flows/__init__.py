"""The whole job, for a script, a scheduler or Prefect.

The public API is what `__all__` lists. Names load on first use, which keeps `--help` fast.
"""

from typing import TYPE_CHECKING

from mdcore.backend import load_on_first_use

if TYPE_CHECKING:
    from mdcore_flows.api import read_source, run_job, run_jobs, stored_model
    from mdcore_flows.errors import ChecksFailedError
    from mdcore_flows.job.options import Job
    from mdcore_flows.prefect_flow import imputation_flow, monitor_flow, tables_flow
    from mdcore_flows.results.run_result import RunResult
else:
    __getattr__ = load_on_first_use(__name__, __file__)

__all__ = [
    "ChecksFailedError",
    "Job",
    "RunResult",
    "imputation_flow",
    "monitor_flow",
    "read_source",
    "run_job",
    "run_jobs",
    "stored_model",
    "tables_flow",
]


def __dir__() -> list[str]:
    return __all__
