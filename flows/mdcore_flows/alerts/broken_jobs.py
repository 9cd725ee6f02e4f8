"""Loading jobs. A job that cannot be loaded still alerts, if its `alerts` can be read."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mdcore import InputError
from mdcore.backend import parse_options
from mdcore_flows.alerts.alerter import Alerter, alert_failure
from mdcore_flows.alerts.news import all_clear, failure
from mdcore_flows.job.job_file import JobLike, as_job, readable_keys, with_absolute_paths
from mdcore_flows.job.options import AlertOptions, Job

UNUSABLE = failure(
    "The job cannot be used as it is written, so it does not run.",
    ["`mdcore run` on it shows the error."],
)


def load_jobs(given: Iterable[JobLike]) -> list[Job]:
    """Load the jobs, or raise the first error. Then none will run, so the valid ones alert too."""
    jobs, errors = [], []
    for each in given:
        try:
            jobs.append(job := as_job(each))
        except InputError as error:
            errors.append(error)
            if salvaged := _salvaged_job(each):
                for event in definition_alerter(each, salvaged).tell(UNUSABLE):
                    error.add_note(event.message)
        else:
            end_definition_alert(each, job)
    if errors:
        alert_failure(jobs, errors[0])
        raise errors[0]
    return jobs


def definition_alerter(given: JobLike, job: Job) -> Alerter:
    """The alerter for errors in a job's definition.

    It has its own state file, since the name or source that identifies the job may be unreadable.
    """
    if isinstance(given, str | Path):
        return Alerter.about(f"the job file {Path(given).name}", str(Path(given).resolve()), job)
    urls = [alert.url for alert in job.alerts]
    return Alerter.about(f"the definition of {job.name or 'a job'}", f"{job.name} {urls}", job)


def end_definition_alert(given: JobLike, job: Job) -> None:
    alerter = definition_alerter(given, job)
    with suppress(OSError):
        if alerter.state_file.exists():
            alerter.tell(all_clear("The job can be used again."))


def _salvaged_job(given: JobLike) -> Job | None:
    """What can be read of a broken job's `alerts`, `name` and `report_dir`, as a job."""
    keys = readable_keys(Path(given)) if isinstance(given, str | Path) else given
    if not isinstance(keys, Mapping):
        return None
    spelled = get_close_matches("alerts", map(str, keys), n=1, cutoff=0.8)
    listed = keys[spelled[0]] if spelled else []
    alerts = filter(None, map(_salvaged_alert, listed if isinstance(listed, list) else [listed]))
    texts = {key: keys[key] for key in ("name", "report_dir") if isinstance(keys.get(key), str)}
    with suppress(InputError):
        job = parse_options(Job, {"source": "unknown", "alerts": list(alerts), **texts})
        return with_absolute_paths(job, Path(given)) if isinstance(given, str | Path) else job
    return None


def _salvaged_alert(given: Any) -> AlertOptions | None:
    for attempt in (given, given.get("url") if isinstance(given, Mapping) else None):
        with suppress(InputError):
            return parse_options(AlertOptions, attempt)
    return None
