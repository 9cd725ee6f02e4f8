"""What a job's earlier runs saw of its table's periods."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from mdcore.backend import Every, Finding, Look
from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_flows.past_runs.baseline import comparable_runs

_MOST_RUNS = 1000
_PERIODS_WITH_FINDINGS = 15


@dataclass(frozen=True)
class StoredLook:
    run: RunRow
    time: tuple[str, ...]
    every: Every
    newest: datetime
    newest_rows: int
    is_accepted: bool

    @property
    def day(self) -> date | None:
        """That of the newest rows, if the periods are short enough to tell."""
        return self.newest.date() if self.every in ("hour", "day") else None


def stored_looks(ledger: Ledger, run: RunRow) -> list[StoredLook]:
    """Of the runs before this one, newest first."""
    earlier = comparable_runs(ledger, run)[1:]
    accepted = ledger.results([row.run_id for row in earlier], ("acceptance",), details=False)
    wanted = [row for k, row in enumerate(earlier) if k < _MOST_RUNS or row.run_id in accepted]
    found = ledger.results([row.run_id for row in wanted], ("periods",))
    return [
        StoredLook(
            row,
            tuple(seen["time"]),
            seen["every"],
            _moment(seen["newest"]),
            seen["newest_rows"],
            row.run_id in accepted,
        )
        for row in wanted
        if row.run_id in found
        for seen in [json.loads(found[row.run_id][-1]["detail"])]
    ]


def with_findings(ledger: Ledger, looks: Sequence[StoredLook]) -> list[Look]:
    """Only a period's first and last run need theirs, which spares a job that runs every hour."""
    first = {look.newest: look.run.run_id for look in looks}
    last = {look.newest: look.run.run_id for look in reversed(looks)}
    wanted = {
        ends[period] for period in list(first)[:_PERIODS_WITH_FINDINGS] for ends in (first, last)
    }
    wanted.update(look.run.run_id for look in looks if look.is_accepted)
    found = ledger.results(sorted(wanted), ("finding",))

    def findings(look: StoredLook) -> list[Finding]:
        stored = (json.loads(row["detail"]) for row in found.get(look.run.run_id, []))
        return [_finding(own) for own in stored if own["status"] != "over"]

    return [
        Look(look.run.started_at, look.newest, look.newest_rows, findings(look), look.is_accepted)
        for look in looks
    ]


def _finding(stored: Mapping[str, Any]) -> Finding:
    own: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    own.update(since=_moment(stored["since"]), until=_moment(stored["until"]))
    return Finding(**own)


def _moment(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=None)
