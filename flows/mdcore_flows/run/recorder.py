"""Building a run's result and its rows in the ledger from the records that its steps return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mdcore import Event
from mdcore_connectors.storage.ledger import Ledger, RunRow, now
from mdcore_flows.checks.drift import DRIFT_CHECKS
from mdcore_flows.checks.gate import Check
from mdcore_flows.errors import CHECK_FAILED
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult

_MOST_NAMED_CHECKS = 3


@dataclass(frozen=True, kw_only=True)
class StepRecord:
    """What a step found. Each step has its own kind, which says what it adds to the run."""

    summary: str  # One line, for the log.
    events: Sequence[Event] = ()
    checks: Sequence[Check] = ()  # If one of them blocks, the run is rejected.

    def added_to_result(self, result: RunResult) -> RunResult:
        return result

    def added_to_row(self, row: RunRow) -> RunRow:
        return row

    def result_rows(self) -> LedgerRows:
        """For the ledger's table of results. The checks are added to these."""
        return []

    def column_rows(self) -> LedgerRows:
        """For the ledger's table of columns."""
        return []


@dataclass(frozen=True, kw_only=True)
class Failure(StepRecord):
    """Stands in for the record of a step that raised an error, whose message is the summary."""

    exit_status: int

    def added_to_result(self, result: RunResult) -> RunResult:
        return replace(result, status="failed", error=self.summary, exit_status=self.exit_status)

    def added_to_row(self, row: RunRow) -> RunRow:
        return replace(row, status="failed", error=self.summary, finished_at=now())


class Recorder:
    """Holds the run as far as it has come. Recording a step again changes nothing."""

    def __init__(self, ledger: Ledger, row: RunRow, result: RunResult) -> None:
        self._ledger, self._row, self._result = ledger, row, result

    @property
    def row(self) -> RunRow:
        return self._row

    @property
    def result(self) -> RunResult:
        return self._result

    def record(self, step: str, record: StepRecord) -> None:
        run_id = self._row.run_id
        if rows := [*record.result_rows(), *ledger_rows.check_rows(record.checks)]:
            self._ledger.replace("results", run_id, rows, step)
        if rows := record.column_rows():
            self._ledger.replace("columns", run_id, rows)
        self.log(step, record.events)
        row, result = record.added_to_row(self._row), record.added_to_result(self._result)
        result = replace(result, checks=tuple(dict.fromkeys([*result.checks, *record.checks])))
        if error := _rejection(record.checks):
            row = replace(row, status="rejected", error=error, finished_at=now())
            result = replace(result, status="rejected", error=error, exit_status=CHECK_FAILED)
        before = vars(self._row)
        if changes := {key: value for key, value in vars(row).items() if value != before[key]}:
            self._ledger.update(run_id, **changes)
        self._row, self._result = row, result

    def record_in_result(self, record: StepRecord) -> None:
        """For when the ledger may be out of reach."""
        self._result = record.added_to_result(self._result)

    def mark_published(self) -> None:
        """The ledger needs no telling: it changes together with the published views."""
        self._row = replace(self._row, status="published")
        self._result = replace(self._result, status="published")

    def log(self, label: str, events: Iterable[Event]) -> None:
        """Store the events that the run does not have yet. They replace any under this label."""
        if fresh := [event for event in events if event not in self._result.events]:
            self._ledger.replace("events", self._row.run_id, ledger_rows.event_rows(fresh), label)
            self._result = replace(self._result, events=(*self._result.events, *fresh))


def _rejection(checks: Sequence[Check]) -> str:
    """Why the checks stop the run; empty if they do not."""
    blocking = [check for check in checks if check.blocks]
    reasons = [check.message for check in blocking[:_MOST_NAMED_CHECKS]]
    if len(blocking) > _MOST_NAMED_CHECKS:
        reasons.append(f"{len(blocking) - _MOST_NAMED_CHECKS} more checks failed.")
    if any(check.name.startswith(DRIFT_CHECKS) for check in blocking):
        reasons.append("If the change is real, run `mdcore runs accept JOB_FILE` and then the job.")
    return " ".join(reasons)
