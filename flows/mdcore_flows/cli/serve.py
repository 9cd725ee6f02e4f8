"""The `serve` command: job files on their schedules."""

import os
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mdcore.errors import InputError
from mdcore_flows.cli.terminal import print_json, say, tell
from mdcore_flows.job import Job
from mdcore_flows.job_file import load_job
from mdcore_flows.local_server import own_server
from mdcore_flows.prefect_settings import ANNOUNCE_RUNS, api_is_configured, turn_off_telemetry


def serve(arguments: Namespace) -> None:
    turn_off_telemetry()
    jobs = {Path(path).resolve(): load_job(Path(path)) for path in arguments.jobs}
    names = [_name(path, job) for path, job in jobs.items()]
    if len(set(names)) < len(names):
        raise InputError(f"Two jobs are named {max(names, key=names.count)}. Rename one.")
    with ExitStack() as stack:
        if not api_is_configured():
            tell("Starting a local Prefect server.")
            stack.enter_context(own_server(Path(arguments.home).resolve(), arguments.port, ui=True))
        import prefect
        from prefect.settings import get_current_settings

        deployments = [_deployment(path, job) for path, job in jobs.items()]
        ui = str(get_current_settings().ui_url)
        if arguments.json:
            print_json({"ui": ui, "jobs": names})
        else:
            for name, job in zip(names, jobs.values(), strict=True):
                when = job.schedule and f"{job.schedule.cron} ({job.schedule.timezone})"
                say(f"{name}: {when or 'no schedule; start it from the UI'}")
            say(f"Prefect's UI is at {ui}. Stop with Ctrl-C.")
        os.environ[ANNOUNCE_RUNS] = "1"
        tell("Waiting for scheduled runs.")
        prefect.serve(*deployments, print_starting_message=False, limit=arguments.limit)


def _name(path: Path, job: Job) -> str:
    return "".join("-" if c in "/%&><" else c for c in job.name or path.stem)


def _deployment(path: Path, job: Job) -> Any:
    """The file is read at each run, so edits apply and no secret in it reaches Prefect."""
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from mdcore_flows.prefect_flow import imputation_flow, monitor_flow, tables_flow

    flow: Any = (
        tables_flow if job.source.tables else monitor_flow if job.monitor else imputation_flow
    )
    try:
        return flow.to_deployment(
            _name(path, job),
            schedules=[Cron(job.schedule.cron, timezone=job.schedule.timezone)]
            if job.schedule
            else [],
            parameters={"jobs": [str(path)]} if job.source.tables else {"job": str(path)},
            # After an outage, late runs would otherwise pile up.
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError:
        raise InputError(
            f'{path.name}: the schedule is no cron line. Write it as "0 5 * * *".'
        ) from None
