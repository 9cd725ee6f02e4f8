"""The problems that each alert has been told of, and that have not ended."""

import json
from dataclasses import dataclass, field
from typing import Any

from mdcore_connectors.storage.ledger import Ledger, RunRow
from mdcore_flows.alerts.news import Problem
from mdcore_flows.results.documents import as_json

_RUNS_PER_QUERY = 50
AT_START, AT_END = "start", "notify"  # The steps under which a run stores the state.


@dataclass(frozen=True)
class OpenProblems:
    """The problems that were reported and have not ended.

    `told` maps the digest of an alert's URL to its problems, by key. `title` is the title under
    which they were sent. It is used again when they end, since PagerDuty matches the two by title.
    """

    title: str | None = None
    told: dict[str, dict[str, Problem]] = field(default_factory=dict)

    @property
    def problems(self) -> dict[str, Problem]:
        return {key: problem for own in self.told.values() for key, problem in own.items()}

    def joined(self, other: "OpenProblems") -> "OpenProblems":
        told = {a: self.told.get(a, {}) | other.told.get(a, {}) for a in self.told | other.told}
        return OpenProblems(self.title if self.problems else other.title, told)

    def dumps(self) -> str:
        return as_json(self)

    @classmethod
    def loads(cls, text: str, old_title: str | None = None) -> "OpenProblems":
        stored: dict[str, Any] = json.loads(text)
        if "told" in stored:
            told = {
                a: {k: Problem(**p) for k, p in own.items()} for a, own in stored["told"].items()
            }
            return cls(stored["title"], told)
        # Format 1 kept only each problem's words.
        told = {a: {key: Problem(words) for key, words in own.items()} for a, own in stored.items()}
        return cls(old_title, told)


def load_open_problems(ledger: Ledger, run: RunRow) -> OpenProblems:
    """The open problems of this run's job, from the newest run that stored any state."""
    run_ids = [other.run_id for other in ledger.runs_of_job(run)]
    for start in range(0, len(run_ids), _RUNS_PER_QUERY):
        found = ledger.results(some := run_ids[start : start + _RUNS_PER_QUERY], ("alerts",))
        if rows := next((found[run_id] for run_id in some if run_id in found), None):
            latest = max(rows, key=lambda row: row["step"] == AT_END)
            return OpenProblems.loads(latest["detail"], f"mdcore: {run.name}")
    return OpenProblems()


def save_open_problems(ledger: Ledger, run: RunRow, step: str, state: OpenProblems) -> None:
    row = {"kind": "alerts", "name": "open", "detail": state.dumps()}
    ledger.replace("results", run.run_id, [row] * bool(state.told), step)


def reached_notify_step(ledger: Ledger, run: RunRow) -> bool:
    rows = ledger.results([run.run_id], ("alerts",), details=False).get(run.run_id, [])
    return any(row["step"] == AT_END for row in rows)
