"""The whole job, for a script, a scheduler or Prefect.

The public API is what `__all__` lists. Names load on first use, which keeps `--help` fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mdcore_flows.errors import ChecksFailedError
    from mdcore_flows.job import Job
    from mdcore_flows.many_tables import run_jobs
    from mdcore_flows.prefect_flow import imputation_flow, monitor_flow, tables_flow
    from mdcore_flows.reading import read_source
    from mdcore_flows.result import RunResult
    from mdcore_flows.runner import run_job

__all__ = [
    "ChecksFailedError",
    "Job",
    "RunResult",
    "imputation_flow",
    "monitor_flow",
    "read_source",
    "run_job",
    "run_jobs",
    "tables_flow",
]

_MODULES = {
    "ChecksFailedError": "errors",
    "Job": "job",
    "RunResult": "result",
    "imputation_flow": "prefect_flow",
    "monitor_flow": "prefect_flow",
    "read_source": "reading",
    "run_job": "runner",
    "run_jobs": "many_tables",
    "tables_flow": "prefect_flow",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mdcore_flows' has no attribute {name!r}")
    return getattr(import_module(f"mdcore_flows.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
