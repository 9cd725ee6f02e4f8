"""Which of a job's earlier runs count as normal."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdcore_connectors.storage.ledger import Ledger, RunRow

_MOST_RUNS = 30
_FEWEST_RUNS = 3
_SEARCHED = 400


@dataclass(frozen=True)
class PastRun:
    row: RunRow
    profile: dict[str, Any]
    has_problem: bool  # It drifted, or a check stopped it.
    accepted: bool


def same_job(ledger: Ledger, run: RunRow) -> list[RunRow]:
    """The job's other runs, newest first."""
    others = ledger.runs(name=run.name, owner=run.owner)
    return [
        other
        for other in others
        if other.run_id != run.run_id and _is_monitor(other) == _is_monitor(run)
    ]


def _is_monitor(run: RunRow) -> bool:
    return bool(json.loads(run.job).get("monitor"))


def _selection(run: RunRow) -> object:
    source = json.loads(run.job)["source"]
    return [source.get(key) for key in ("table", "query", "where")]


def past_runs(ledger: Ledger, run: RunRow, including_it: bool = False) -> list[PastRun]:
    """Those that profiled the same selection of rows, newest first."""
    others = [other for other in same_job(ledger, run) if other.started_at < run.started_at]
    rows = [r for r in [*[run] * including_it, *others] if _selection(r) == _selection(run)]
    rows = [row for row in rows if row.status != "skipped"][:_SEARCHED]
    results = ledger.results(
        [row.run_id for row in rows], ("profile", "acceptance"), failed_checks=True
    )
    past = []
    for row in rows:
        own = results.get(row.run_id, [])
        profiles = [json.loads(r["detail"]) for r in own if r["kind"] == "profile"]
        if profiles and profiles[0]["rows"]:
            drifted = any(r["name"].startswith("drift_") for r in own)
            accepted = any(r["kind"] == "acceptance" for r in own)
            past.append(PastRun(row, profiles[0], drifted or row.status == "rejected", accepted))
    return past


def baseline(past: Sequence[PastRun]) -> list[dict[str, Any]]:
    """The last good runs. An acceptance makes a new normal, so nothing before it counts."""
    profiles, has_accepted = [], False
    for run in past:
        if has_accepted and not run.accepted:
            break
        has_accepted |= run.accepted
        if run.accepted or not run.has_problem:
            profiles.append(run.profile)
    return profiles[:_MOST_RUNS] if has_accepted or len(profiles) >= _FEWEST_RUNS else []
