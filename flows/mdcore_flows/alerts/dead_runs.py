"""Alerting for a run that could not do so itself, as when it was killed. The next run does it."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from mdcore import Event
from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_flows.alerts.alerter import Alerter
from mdcore_flows.alerts.news import News, failure
from mdcore_flows.alerts.state import AT_START, reached_notify_step


def _unfinished_run_news(run: str) -> News:
    words = f"{run} did not finish: it was killed, or it failed and could not send its alert."
    return failure(words, ["The job is starting again now."])


def alert_for_previous_run(alerter: Alerter, ledger: Ledger, run: RunRow) -> list[Event]:
    """It is sent at once, since this run may be killed as well."""
    if not alerter.alerts:
        return []
    previous = next((r for r in ledger.runs_of_job(run) if r.run_id != run.run_id), None)
    if previous is None or not json.loads(previous.job).get("alerts"):
        return []
    # If a failed run's alert did go out, the problem is open already and nothing is sent.
    if previous.status != "failed" and reached_notify_step(ledger, previous):
        return []
    return alerter.tell_of_run(
        _unfinished_run_news(f"Run {previous.run_id}"), ledger, run, AT_START
    )


class StartMarker:
    """A file that stands for a run until it is in the ledger, as while it reads a large file."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def clear(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink(missing_ok=True)


@contextmanager
def marking_start(alerter: Alerter) -> Iterator[StartMarker]:
    """Alerts if an earlier run left its marker. A live run's marker is told apart by its lock."""
    marker, path = StartMarker(None), alerter.state_file.with_suffix(".starting")
    with ExitStack() as stack:
        # The lock's time-out is an OSError too. Without a marker, the ledger still serves.
        with suppress(OSError):
            if alerter.alerts:
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path.with_suffix(".lock"), blocking=False))
                if path.exists():
                    alerter.tell(_unfinished_run_news("An earlier run"))
                path.touch()
                marker = StartMarker(path)
        yield marker
