"""The public functions, which run a job here or, if Prefect has an API, as a flow."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from mdcore.backend import parse_options
from mdcore_flows.alerts.alerter import alerting_on_failure
from mdcore_flows.alerts.broken_jobs import load_jobs
from mdcore_flows.datasets.whole_source import read_into_memory
from mdcore_flows.job.job_file import JobLike
from mdcore_flows.job.options import Job, SourceOptions
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress
from mdcore_flows.runner.execution import execute
from mdcore_flows.runner.many_tables import outcome, run_tables


def run_job(job: JobLike, *, force: bool = False, progress: Progress | None = None) -> RunResult:
    """Run a job, given as a file's path, a dict or a `Job`; as a flow if Prefect has an API.

    A run whose source and job are unchanged is skipped unless `force` is set. `progress` is called
    with a step's name and the share of it that is done. Raises `ChecksFailedError`,
    `mdcore.InputError`, `mdcore_connectors.SourceError` or `mdcore_connectors.WarehouseError`.
    """
    turn_off_telemetry()
    (parsed,) = load_jobs([job])
    with alerting_on_failure(parsed):
        if api_is_configured():
            from mdcore_flows.prefect_flow import run_as_flow

            return run_as_flow(parsed, force, progress)
        return execute(parsed, force, progress)


def run_jobs(
    jobs: Iterable[JobLike], *, force: bool = False, progress: Progress | None = None
) -> list[RunResult]:
    """Run several jobs, each of one table or with `source.tables`; as a flow if Prefect has an API.

    Returns a result for each table. A failure is not raised: see each `exit_status` and `error`.
    """
    turn_off_telemetry()
    parsed = load_jobs(jobs)
    if api_is_configured():
        from mdcore_flows.prefect_flow import run_many_as_flow

        with alerting_on_failure(*parsed):
            return run_many_as_flow(parsed, force, progress)

    def one_by_one(tables: Sequence[Job]) -> list[RunResult]:
        return [outcome(job, lambda job: execute(job, force, progress)) for job in tables]

    return [result for job in parsed for result in run_tables(job, force, one_by_one)]


def read_source(url: str | Path, **options: Any) -> pl.DataFrame:
    """A file or a database's table as a Polars frame, read as a job reads it.

    `options` are the other keys of a job's `source`, such as `table` or `missing_values`. What the
    reader skipped or guessed is given as Python warnings.
    """
    source = parse_options(SourceOptions, {"url": str(url), **options})
    _, frame, events, _ = read_into_memory(source, any_width=True)
    for event in events:
        warnings.warn(event.message, stacklevel=2)
    return frame
