"""The `serve` command: job files on their schedules."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mdcore import InputError
from mdcore_flows.alerts.alerter import alert_failure
from mdcore_flows.alerts.broken_jobs import load_jobs
from mdcore_flows.cli.local_server import own_server
from mdcore_flows.cli.served_jobs import ServedJob, supervising
from mdcore_flows.cli.terminal import print_err, print_events, print_json, print_out
from mdcore_flows.job.options import Job
from mdcore_flows.prefect_settings import SERVED, api_is_configured, turn_off_telemetry
from mdcore_flows.run.opening import schedule_notes


def serve(arguments: Namespace) -> None:
    turn_off_telemetry()
    paths = list(dict.fromkeys(Path(path).resolve() for path in arguments.jobs))
    jobs = load_jobs(paths)
    served = [ServedJob(path, job, print_err) for path, job in zip(paths, jobs, strict=True)]
    names = [each.name for each in served]
    with ExitStack() as stack, _alerting_on_errors(jobs):
        if len(set(names)) < len(names):
            raise InputError(f"Two jobs are named {max(names, key=names.count)}. Rename one.")
        if not api_is_configured():
            print_err("Starting a local Prefect server.")
            stack.enter_context(own_server(Path(arguments.home).resolve(), arguments.port, ui=True))
        import prefect
        from prefect.settings import get_current_settings

        deployments = [each.deployment() for each in served]
        ui = str(get_current_settings().ui_url)
        if arguments.json:
            print_json({"ui": ui, "jobs": names})
        else:
            for each in served:
                print_out(each.schedule_line())
                print_events(schedule_notes(each.job))
            print_out(f"Prefect's UI is at {ui}. Stop with Ctrl-C.")
        os.environ[SERVED] = "1"
        print_err("Waiting for scheduled runs.")
        with supervising(served):
            prefect.serve(*deployments, print_starting_message=False, limit=arguments.limit)


@contextmanager
def _alerting_on_errors(jobs: Sequence[Job]) -> Iterator[None]:
    """Alert for every job if serving fails. Ctrl-C is the normal way to stop, and sends none."""
    try:
        yield
    except Exception as error:
        alert_failure(jobs, error)
        raise
