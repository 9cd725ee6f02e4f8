"""The public functions, which run a job here or, if Prefect has an API, as a flow."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from mdcore import InputError
from mdcore.backend import parse_options
from mdcore_flows.alerts.alerter import alerting_on_failure
from mdcore_flows.alerts.broken_jobs import load_jobs
from mdcore_flows.datasets.whole_source import read_into_memory
from mdcore_flows.job.connections import published_place
from mdcore_flows.job.job_file import JobLike
from mdcore_flows.job.options import Job, SourceOptions
from mdcore_flows.past_runs.history import open_history
from mdcore_flows.prefect_settings import api_is_configured, turn_off_telemetry
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import Progress
from mdcore_flows.runner.execution import execute
from mdcore_flows.runner.many_tables import outcome, run_tables


def run_job(job: JobLike, *, force: bool = False, progress: Progress | None = None) -> RunResult:
    r"""Run one job: read its table, fill the gaps, check the result and publish it.

    The run is recorded in the destination's ledger, and writes an HTML report. If a Prefect API
    is configured, as by `PREFECT_API_URL`, it runs as a Prefect flow, still in this process.

    Args:
        job: A `Job`, a dict with its keys, or the path of a YAML job file. Relative paths in a
            file start from the file's folder.
        force: Run even if the source's rows and the job are the same as in the published run.
            By default such a run is skipped.
        progress: Called with a step's name and the share of that step that is done, from 0 to 1.

    Returns:
        The result. Its `status` is `"published"`, `"skipped"`, or for a monitor `"checked"`.

    Raises:
        ChecksFailedError: If a check with the severity `fail` did not pass.
        mdcore.InputError: If the job is invalid or does not suit the data, a file that it names
            does not exist, or it has `source.tables`, which needs `run_jobs`.
        mdcore_connectors.SourceError: If a file cannot be read as a table, or a table, column or
            name cannot be used.
        mdcore_connectors.WarehouseError: If a database or the Prefect API fails or cannot be
            reached, or the run passes its `timeout`.
        OSError: If a local file cannot be written, as on a full disk.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_flows import read_source, run_job
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> result = run_job({"source": "orders.csv", "impute": {"method": "mean"}})
        >>> result.status, result.tables
        ('published', ('main.orders_imp_1', 'main.orders_imp_long'))
        >>> query = "SELECT price FROM orders_imp_1 WHERE item = 'ink'"
        >>> read_source("mdcore.duckdb", query=query).item()
        3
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
    r"""Run several jobs, or a job with `source.tables`. One table's failure does not stop the rest.

    Each table has a run of its own, as in `run_job`. If a Prefect API is configured, they run as
    subflows of one Prefect flow.

    Args:
        jobs: A list of jobs, each a `Job`, a dict with its keys, or the path of a YAML job file.
        force: Run even the tables whose rows and job are the same as in their published run.
        progress: Called with a step's name and the share of that step that is done, from 0 to 1.
            It is not called for tables that run whole on a `cluster`.

    Returns:
        A result for each table, in the order of the jobs. A run that failed or was rejected raises
        nothing, so look at each `exit_status` and `error`. A failed run has its `run_id`, `source`,
        `destination` and what its finished steps found, unless it failed before it entered the
        ledger.

    Raises:
        mdcore.InputError: If a job is invalid or its file cannot be read. Then none is run.
        mdcore_connectors.WarehouseError: If a Prefect API is configured and does not answer.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_flows import run_jobs
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> jobs = [{"source": "absent.csv"}, {"source": "orders.csv", "monitor": True}]
        >>> [(result.name, result.status, result.exit_status) for result in run_jobs(jobs)]
        [('absent', 'failed', 2), ('orders', 'checked', 0)]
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


def stored_model(job: JobLike) -> bytes:
    r"""Fetch the model that an incremental job's published run fills from.

    It holds a sample of the table's rows, so keep it as private as the table.

    Args:
        job: A `Job`, a dict with its keys, or the path of a YAML job file.

    Returns:
        The model, for `mdcore.load_model`.

    Raises:
        mdcore.InputError: If the job is invalid, has several tables, or has published no
            incremental run.
        mdcore_connectors.WarehouseError: If the database fails or cannot be reached.

    Example:
        >>> from pathlib import Path
        >>> import mdcore
        >>> from mdcore_flows import run_job, stored_model
        >>> _ = Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")
        >>> source = {"url": "orders.csv", "key": ["item"]}
        >>> job = {"source": source, "impute": {"method": "mean"}, "incremental": True}
        >>> _ = run_job(job)
        >>> model = mdcore.load_model(stored_model(job))
        >>> model.apply({"price": [None]}).completed(1)["price"].to_list()
        [3]
    """
    (parsed,) = load_jobs([job])
    if parsed.source.tables:
        raise InputError("Each of this job's tables has a model. Pass a job with `source.table`.")
    location, name = published_place(parsed)
    with open_history(location, parsed.destination.schema_, parsed.state) as history:
        return history.model(None, name)


def read_source(url: str | Path, **options: Any) -> pl.DataFrame:
    r"""Read a file or a database's table into memory, in the way that a job reads it.

    A file's format, encoding, delimiter, header and types are detected. What the reader skipped
    or guessed is given as Python warnings.

    Args:
        url: A data file, a .duckdb or .sqlite file, a SQLAlchemy URL, a folder or glob of Parquet
            files, a Delta or Iceberg table, or an s3:// URL. It may hold `${ENV_VAR}` or
            `${secret:prefect-block}`.
        **options: The other keys of a job's `source`, which docs/job-reference.md lists. A
            database needs `table` or `query`. `columns` and `where` choose what to read. Keys
            such as `delimiter`, `sheet` and `missing_values` are for files only.

    Returns:
        The rows, as a Polars frame.

    Raises:
        mdcore.InputError: If the file does not exist, an environment variable is not set, or an
            option is unknown, invalid or is for files when the source is a database.
        mdcore_connectors.SourceError: If the file cannot be read as a table, or the table, a
            column or the SQL cannot be used.
        mdcore_connectors.WarehouseError: If the database fails or cannot be reached.

    Example:
        >>> from pathlib import Path
        >>> from mdcore_flows import read_source
        >>> _ = Path("orders.csv").write_text("item;price\npen;1,5\nink;none\npad;2,25\n")
        >>> read_source("orders.csv", missing_values=["none"]).rows()
        [('pen', 1.5), ('ink', None), ('pad', 2.25)]
    """
    source = parse_options(SourceOptions, {"url": str(url), **options})
    _, frame, events, _ = read_into_memory(source, any_width=True)
    for event in events:
        warnings.warn(event.message, stacklevel=2)
    return frame
