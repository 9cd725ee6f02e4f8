"""One alert when a problem starts, and one when it ends. An alert holds no cell value."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mdcore.errors import InputError
from mdcore.events import Event
from mdcore_connectors import WarehouseError
from mdcore_connectors.names import digest
from mdcore_connectors.redaction import redact, remember_secret
from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_flows.baseline import same_job
from mdcore_flows.credentials import resolve
from mdcore_flows.errors import BAD_INPUT, SERVICE_FAILED
from mdcore_flows.job import AlertOptions, Job
from mdcore_flows.result import RunResult

if TYPE_CHECKING:
    from apprise import Apprise

Open = dict[str, dict[str, str]]  # By alert, the problems that it was told of: key to words.
_MOST_LINES = 10
# An error's own words may quote a cell, so they stay in the ledger and the log.
_FAILURES = {
    BAD_INPUT: "The run stopped on bad input",
    SERVICE_FAILED: "The warehouse or another service failed",
}
_DONE = {
    "published": "New tables were published.",
    "skipped": "Nothing changed, so the published tables stay.",
    "checked": "The table was only checked.",
    "rejected": "Nothing was published; any earlier tables stay in place.",
    "failed": "Nothing was published; any earlier tables stay in place.",
}


@dataclass(frozen=True)
class _Problem:
    key: str
    kinds: frozenset[str]
    words: str


def _problems(result: RunResult) -> list[_Problem]:
    problems = []
    for check in result.checks:
        if not check.passed:
            kinds = {"rejected" if check.blocks else "warning"}
            kinds |= {"drift"} if check.name.startswith("drift_") else set()
            problems.append(
                _Problem(f"{check.name} {check.column or ''}", frozenset(kinds), check.message)
            )
    if result.status == "failed":
        cause = _FAILURES.get(result.exit_status, "The run met an internal error")
        words = (
            f"{cause} (exit status {result.exit_status}). The error is in the command's output, "
            "or in Prefect's UI."
        )
        problems.append(_Problem("failed", frozenset({"failed"}), words))
    return problems


def send_alerts(job: Job, result: RunResult, before: Open) -> tuple[Open, list[Event]]:
    """What is open afterwards. A message that was not delivered is sent again by the next run."""
    after, events, problems = {}, [], _problems(result)
    for number, alert in enumerate(job.alerts, 1):
        told = before.get(address := digest(alert.url), {})
        now = {p.key: p.words for p in problems if p.kinds & set(alert.when)}
        # A run that stopped early says nothing of the checks that it did not reach.
        if result.status in ("rejected", "failed"):
            now = told | now
        started = [words for key, words in now.items() if key not in told]
        ended = [words for key, words in told.items() if key not in now]
        after[address] = now
        if started or (ended and "recovered" in alert.when):
            kind = "success" if not now else "failure" if result.exit_status else "warning"
            if problem := _deliver(alert, result.name, _body(result, started, ended), kind):
                after[address] = told
                message = f"Alert {number} was not delivered: {problem}"
                events.append(Event("alert_not_delivered", redact(message), severity="warning"))
        elif isinstance(fault := _service(alert), str):  # Better known before it is needed.
            message = f"Alert {number} could not be delivered if it were needed: {fault}"
            events.append(Event("alert_unusable", redact(message), severity="warning"))
    return after, events


def _body(result: RunResult, started: Sequence[str], ended: Sequence[str]) -> str:
    lines = [*started, *(f"No longer so: {words}" for words in ended)]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"{len(lines) - _MOST_LINES} more are in the report."]
    lines += [f"Table: {result.name}", _DONE[result.status]]
    lines += [f"Run: {result.run_id}"] * bool(result.run_id)
    return "\n".join([*lines, *[f"Report: {result.report}"] * bool(result.report)])


def _service(alert: AlertOptions) -> "Apprise | str":
    """The service, or what is wrong with its URL."""
    import apprise

    try:
        url = resolve(alert.url)
    except (InputError, WarehouseError) as error:
        return str(error)
    remember_secret(url)
    services = apprise.Apprise()
    if not services.add(url):
        return "its URL is no Apprise URL. Correct it; a webhook's starts with json:// or jsons://."
    return services


def _deliver(alert: AlertOptions, name: str, body: str, kind: str) -> str | None:
    """What went wrong, if anything."""
    import apprise

    if isinstance(services := _service(alert), str):
        return services
    # The title stays the same, since PagerDuty pairs an end with its start by it.
    title, as_text = f"mdcore: {name}", apprise.NotifyFormat.TEXT
    if services.notify(body, title, apprise.NotifyType(kind), as_text):
        return None
    return "the service refused it or did not answer. The next run tries again."


class AlertState:
    """In the ledger. While that cannot be reached, in a file beside the reports."""

    def __init__(self, job: Job) -> None:
        identity = job.name or job.source.model_dump_json()
        self._spare = Path(job.report_dir, f".alerts_{digest(f'{identity} {job.monitor}')}.json")

    def load(self, ledger: Ledger | None, run: RunRow | None) -> Open:
        state: Open = {}
        if ledger and run:
            earlier = [other.run_id for other in same_job(ledger, run)[:50]]
            found = ledger.results(earlier, ("alerts",))
            state = next((json.loads(found[i][0]["detail"]) for i in earlier if i in found), {})
        with suppress(OSError, ValueError):
            for address, problems in json.loads(self._spare.read_text("utf-8")).items():
                state[address] = state.get(address, {}) | problems
        return state

    def save(self, ledger: Ledger | None, run: RunRow | None, state: Mapping[str, object]) -> None:
        if ledger and run:
            row = {"kind": "alerts", "name": "open", "detail": json.dumps(state)}
            ledger.replace("results", run.run_id, [row] * bool(state), "notify")
            self._spare.unlink(missing_ok=True)
            return
        with suppress(OSError):
            self._spare.parent.mkdir(parents=True, exist_ok=True)
            self._spare.write_text(json.dumps(state), "utf-8")
