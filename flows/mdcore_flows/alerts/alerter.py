"""The one place that decides whether to alert."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mdcore import Event
from mdcore_connectors.names import digest
from mdcore_connectors.redaction import redact
from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_flows.alerts.delivery import deliver, service_for
from mdcore_flows.alerts.news import News, Problem, news_of_run
from mdcore_flows.alerts.state import AT_END, OpenProblems, load_open_problems, save_open_problems
from mdcore_flows.errors import ChecksFailedError
from mdcore_flows.failure import failed_result
from mdcore_flows.job.options import AlertOptions, Job

NOT_DELIVERED = "alert_not_delivered"
_HANDLED = "_mdcore_alerted"  # Set on an error, so that an outer caller does not alert again.


def job_identity(job: Job) -> str:
    """Tells a report folder's jobs apart, before anything is opened."""
    places = job.model_dump_json(include={"source", "destination"}, exclude_defaults=True)
    return f"{job.name or places} {bool(job.monitor)}"


@dataclass(frozen=True)
class Alerter:
    """Sends a job's alerts, and remembers which problems it has reported, to avoid repeats.

    It keeps the open problems in the ledger. When there is no run to store them under, as when the
    warehouse is down, it keeps them in `state_file`.
    """

    alerts: Sequence[AlertOptions]
    title: str
    state_file: Path

    @classmethod
    def about(cls, subject: str, identity: str, job: Job) -> "Alerter":
        """An alerter with `subject` in its title. `identity` selects its state file."""
        state_file = Path(job.report_dir, f".alerts_{digest(identity)}.json")
        return cls(job.alerts, f"mdcore: {subject}", state_file)

    @classmethod
    def of_job(cls, job: Job) -> "Alerter":
        return cls.about(job.label + " (monitor)" * bool(job.monitor), job_identity(job), job)

    def tell(self, news: News) -> list[Event]:
        """Send what is new, using only the state file. Returns warnings about failed deliveries."""
        if not self.alerts:
            return []
        after, events = self._send(news, self._load_state_file())
        self._save_state_file(after)
        return events

    def tell_of_run(
        self, news: News, ledger: Ledger, run: RunRow, step: str = AT_END
    ) -> list[Event]:
        """Send what is new, and store the open problems in the ledger, under the run's `step`."""
        before = OpenProblems()
        if self.alerts:
            before = load_open_problems(ledger, run).joined(self._load_state_file())
        after, events = self._send(news, before)
        try:
            save_open_problems(ledger, run, step, after)
        except BaseException:
            self._save_state_file(after)  # The messages have gone out, and must not be repeated.
            raise
        self._save_state_file(OpenProblems())
        return events

    def _send(self, news: News, before: OpenProblems) -> tuple[OpenProblems, list[Event]]:
        """Tell each alert of the problems that began or ended. Returns the new state, and warnings.

        If a message is not delivered, that alert's state stays as it was, so the next run sends it
        again.
        """
        title, after, events = (before.problems and before.title) or self.title, {}, []
        for number, alert in enumerate(self.alerts, 1):
            told = before.told.get(address := digest(alert.url), {})
            wanted = {k: p for k, p in news.problems.items() if {*p.occasions} & {*alert.when}}
            fresh = {k: p for k, p in wanted.items() if k not in news.echoes}
            started = {k: p for k, p in fresh.items() if _is_new(p, told.get(k))}
            ended = [key for key in told if news.shows_ended(key)]
            # A problem that this alert no longer asks for is forgotten, but has not ended.
            kept = {k: p for k, p in told.items() if k in wanted or k not in news.problems}
            now = {key: problem for key, problem in kept.items() if key not in ended} | started
            after[address] = now
            if started or (ended and "recovered" in alert.when):
                lines = [problem.words for problem in started.values()]
                lines += [f"Resolved: {told[key].words}" for key in ended]
                if fault := deliver(alert, title, lines, news.footer, _kind(now, news)):
                    after[address] = told
                    message = f"Alert {number} was not delivered: {fault}"
                    events.append(Event(NOT_DELIVERED, redact(message), severity="warning"))
            # There is nothing to send, but a bad URL should be known before it is needed.
            elif isinstance(unusable := service_for(alert), str):
                message = f"Alert {number} could not be delivered if it were needed: {unusable}"
                events.append(Event("alert_unusable", redact(message), severity="warning"))
        return OpenProblems(title, after), events

    def _load_state_file(self) -> OpenProblems:
        with suppress(OSError, ValueError):
            return OpenProblems.loads(self.state_file.read_text("utf-8"))
        return OpenProblems()

    def _save_state_file(self, state: OpenProblems) -> None:
        with suppress(OSError):
            if state.problems:
                self.state_file.parent.mkdir(parents=True, exist_ok=True)
                self.state_file.write_text(state.dumps(), "utf-8")
            elif self.alerts:
                self.state_file.unlink(missing_ok=True)


def _is_new(problem: Problem, told: Problem | None) -> bool:
    """Whether a problem is unreported, or has changed between a warning and a rejection."""
    return told is None or (bool(told.occasions) and told.blocks != problem.blocks)


def _kind(still_open: dict[str, Problem], news: News) -> str:
    if not still_open:
        return "success"
    return "failure" if any(problem.blocks for problem in news.problems.values()) else "warning"


def mark_alerted(error: BaseException, events: Sequence[Event]) -> None:
    """Mark an error so that no caller alerts for it again, and attach any delivery warnings."""
    setattr(error, _HANDLED, True)
    for event in events:
        error.add_note(event.message)


def alert_failure(jobs: Sequence[Job], error: BaseException) -> None:
    """Alert for an error that was raised outside a run, unless it has been alerted for already."""
    if not (isinstance(error, ChecksFailedError) or hasattr(error, _HANDLED)):
        told = (
            Alerter.of_job(j).tell(news_of_run(j, failed_result(j, error), error)) for j in jobs
        )
        mark_alerted(error, [event for events in told for event in events])


@contextmanager
def alerting_on_failure(*jobs: Job) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        alert_failure(jobs, error)
        raise
