"""The commands that run the whole job."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from mdcore_flows import demo as demonstration
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.summaries import print_run
from mdcore_flows.cli.terminal import print_json, say, step_progress, tell
from mdcore_flows.connections import make_folder
from mdcore_flows.errors import ChecksFailedError
from mdcore_flows.runner import run_job


def _run(job: dict[str, Any] | str, arguments: Namespace) -> None:
    show = print_json if arguments.json else print_run
    try:
        with step_progress(arguments.json) as progress:
            result = run_job(job, force=arguments.force, progress=progress)
    except ChecksFailedError as error:
        show(error.result)
        raise
    show(result)


def impute(arguments: Namespace) -> None:
    job = {name: section(arguments, name) for name in ("source", "destination", "impute")}
    _run({**job, "analyses": arguments.analysis, "report_dir": arguments.report_dir}, arguments)


def run(arguments: Namespace) -> None:
    _run(arguments.job, arguments)


def demo(arguments: Namespace) -> None:
    folder, results = Path(arguments.into).resolve(), []
    note = (lambda text: None) if arguments.json else tell
    make_folder(folder)
    note("Loading the Palmer penguins and the nycflights13 weather (both CC0) into DuckDB.")
    demonstration.load_tables(folder)
    note("Starting a local Prefect server.")
    with demonstration.demo_server(folder):
        for job in demonstration.jobs(folder):
            note(f"Running the flow on {job['name']}.")
            with step_progress(arguments.json or not sys.stderr.isatty()) as progress:
                results.append(run_job(job, force=True, progress=progress))
    if arguments.json:
        print_json({"runs": results})
        return
    for result in results:
        say()
        print_run(result)
