"""Alerting for a run that was killed before it could alert. The job's next run does it."""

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
    """Alert if the job's previous run ended without sending its alerts.

    This is done at the start of a run, since this run may be killed as well.
    """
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
    """A file that shows that a run has started, until the run has a row in the ledger.

    Without it, a run that is killed while it reads a large file would leave no trace.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def clear(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink(missing_ok=True)


@contextmanager
def start_marker(alerter: Alerter) -> Iterator[StartMarker]:
    """Create this run's marker, and alert if a dead run left one behind.

    A live run holds a lock beside its marker, so it is not taken for a dead one.
    """
    marker, path = StartMarker(None), alerter.state_file.with_suffix(".starting")
    with ExitStack() as stack:
        # A lock that is held raises OSError too. The run then goes on without a marker, and only
        # the ledger can show that it died.
        with suppress(OSError):
            if alerter.alerts:
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path.with_suffix(".lock"), blocking=False))
                if path.exists():
                    alerter.tell(_unfinished_run_news("An earlier run"))
                path.touch()
                marker = StartMarker(path)
        yield marker
