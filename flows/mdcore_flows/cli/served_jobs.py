"""The job files of `mdcore serve`: deploying them, and alerting if their runs cannot start."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mdcore import InputError
from mdcore_flows.alerts.alerter import Alerter
from mdcore_flows.alerts.broken_jobs import UNUSABLE, definition_alerter, end_definition_alert
from mdcore_flows.alerts.news import News, all_clear, failure
from mdcore_flows.errors import describe_error
from mdcore_flows.job.job_file import load_job
from mdcore_flows.job.options import Job

_POLL_SECONDS = 3
# A fault alerts only after this long, so that a server's restart or a half-edited file does not.
GRACE_SECONDS = 60
_API_DOWN = failure("Prefect's API does not answer, so `mdcore serve` cannot start the job.")


class _LastingFault:
    """A fault that alerts after `GRACE_SECONDS`. A failed delivery is retried at that interval."""

    def __init__(self) -> None:
        self._due: float | None = None

    def note(self, now: float, alerter: Alerter, news: News) -> bool:
        """Record that the fault is present, and alert if that is due. Returns whether it is new."""
        is_new = self._due is None
        if self._due is None or now >= self._due:
            self._due = now + GRACE_SECONDS
            if not is_new:
                alerter.tell(news)
        return is_new

    def end(self) -> None:
        self._due = None


class ServedJob:
    """One job file that `mdcore serve` runs and watches.

    `job` is the last version of the file that loaded. `show_line` prints a line for the operator.
    """

    def __init__(self, path: Path, job: Job, show_line: Callable[[str], None]) -> None:
        self.path, self.job, self._show_line = path, job, show_line
        self.name = "".join("-" if c in "/%&><" else c for c in job.name or path.stem)
        self._deployed_schedule, self._flow_name = job.schedule, ""
        self._broken_file, self._api_down = _LastingFault(), _LastingFault()

    def schedule_line(self) -> str:
        schedule = self.job.schedule
        when = schedule and f"{schedule.cron} ({schedule.timezone})"
        return f"{self.name}: {when or 'no schedule; start it from the UI'}"

    def deployment(self) -> Any:
        """The job's Prefect deployment, which holds only the file's path.

        Each run reads the file, so edits apply and no secret in it reaches Prefect.
        """
        from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
        from prefect.types.entrypoint import EntrypointType

        from mdcore_flows.prefect_flow import imputation_flow, monitor_flow, tables_flow

        job, path = self.job, str(self.path)
        flow: Any = (
            tables_flow if job.source.tables else monitor_flow if job.monitor else imputation_flow
        )
        self._flow_name = flow.name
        return flow.to_deployment(
            self.name,
            schedules=self._schedules(job),
            parameters={"jobs": [path]} if job.source.tables else {"job": path},
            # After an outage, late runs would otherwise pile up.
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    def _schedules(self, job: Job) -> list[Any]:
        from prefect.client.schemas.schedules import CronSchedule

        try:
            return [CronSchedule(**job.schedule.model_dump())] if job.schedule else []
        except ValueError:
            raise InputError(
                f'{self.path.name}: the schedule is no cron line. Write it as "0 5 * * *".'
            ) from None

    def poll(self, client: Any, api_is_up: bool, now: float) -> None:
        """Read the file again, alert if it or the API is broken, and apply a changed schedule."""
        self._read_file(now)
        serving = Alerter.about(f"serving {self.name}", f"serving {self.path}", self.job)
        if not api_is_up:
            self._api_down.note(now, serving, _API_DOWN)
            return
        self._api_down.end()
        if serving.state_file.exists():
            serving.tell(all_clear("Prefect's API answers again."))
        if self.job.schedule != self._deployed_schedule:
            self._reschedule(client)

    def _read_file(self, now: float) -> None:
        try:
            self._schedules(job := load_job(self.path))
        except InputError as error:
            # The file may be gone or have lost its `alerts`, so the last good ones are used.
            if self._broken_file.note(now, definition_alerter(self.path, self.job), UNUSABLE):
                self._show_line(f"{self.name}: {describe_error(error)}")
        else:
            self.job = job
            self._broken_file.end()
            end_definition_alert(self.path, job)

    def _reschedule(self, client: Any) -> None:
        deployment = client.read_deployment_by_name(f"{self._flow_name}/{self.name}")
        for old in deployment.schedules:
            client.delete_deployment_schedule(deployment.id, old.id)
        if new := self._schedules(self.job):
            client.create_deployment_schedules(deployment.id, [(new[0], True)])
        self._deployed_schedule = self.job.schedule
        self._show_line(self.schedule_line())

    def report(self, error: Exception) -> None:
        self._show_line(f"{self.name}: {describe_error(error)}")


@contextmanager
def supervising(served: Sequence[ServedJob]) -> Iterator[None]:
    """Poll the served jobs in a background thread while the context is open."""
    from prefect.client.orchestration import get_client

    done = threading.Event()

    def watch() -> None:
        with get_client(sync_client=True) as client:
            while not done.wait(_POLL_SECONDS):
                api_is_up = client.api_healthcheck() is None
                for each in served:
                    try:
                        each.poll(client, api_is_up, time.monotonic())
                    except Exception as error:  # The next poll tries again.
                        each.report(error)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
