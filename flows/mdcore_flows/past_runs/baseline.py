"""Which of a job's earlier runs count as normal."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import dropwhile
from typing import Any

from mdcore_connectors.storage.ledger import Ledger, RunRow

_MOST_RUNS = 30
_FEWEST_RUNS = 3
_PROFILES = ("profile", "counts")  # The kinds of result that a run's gaps are stored as.


@dataclass(frozen=True)
class Verdict:
    """Whether a past run had a problem, and whether the user has accepted it as normal."""

    run_id: str
    has_problem: bool  # It drifted, or a check stopped it.
    accepted: bool
    rows: int  # In its source.
    started_at: datetime
    has_finding: bool  # A check by period failed. As a warning, that leaves the run a good one.


@dataclass(frozen=True)
class PastRun:
    run_id: str
    profile: dict[str, Any]


def _selection(run: RunRow) -> object:
    source = json.loads(run.job)["source"]
    return [source.get(key) for key in ("table", "query", "where")]


def comparable_runs(ledger: Ledger, run: RunRow) -> list[RunRow]:
    """`run` and each earlier one of its job that read the same table, query and filter."""
    from_it = dropwhile(lambda other: other.run_id != run.run_id, ledger.runs_of_job(run))
    return [row for row in from_it if _selection(row) == _selection(run)]


def verdicts(ledger: Ledger, run: RunRow) -> list[Verdict]:
    """A verdict on each of the comparable runs that made a profile, newest first.

    There is no limit on their number, since drift that nobody accepted may have lasted for any
    number of runs.
    """
    rows = [r for r in comparable_runs(ledger, run) if r.status != "skipped" and r.row_count]
    results = ledger.results(
        [row.run_id for row in rows], (*_PROFILES, "acceptance"), failed_checks=True, details=False
    )
    found = []
    for row in rows:
        own = results.get(row.run_id, [])
        if (kinds := {result["kind"] for result in own}).intersection(_PROFILES):
            failed = {result["name"].partition("_")[0] for result in own}
            found.append(
                Verdict(
                    row.run_id,
                    has_problem="drift" in failed or row.status == "rejected",
                    accepted="acceptance" in kinds,
                    rows=row.row_count or 0,
                    started_at=row.started_at,
                    has_finding="period" in failed,
                )
            )
    return found


def baseline(past: Sequence[Verdict]) -> list[Verdict]:
    """The recent good runs against which drift is measured, or none if there are too few.

    Accepting a run sets a new normal, so the runs before the accepted ones do not count.
    """
    good, has_accepted = [], False
    for run in past:
        if has_accepted and not run.accepted:
            break
        has_accepted |= run.accepted
        if run.accepted or not run.has_problem:
            good.append(run)
    return good[:_MOST_RUNS] if has_accepted or len(good) >= _FEWEST_RUNS else []


def load_profiles(ledger: Ledger, runs: Sequence[Verdict]) -> dict[str, PastRun]:
    """Load these runs' profiles, by run id. A run that is listed twice is read once."""
    sizes = {run.run_id: run.rows for run in runs}
    found = ledger.results(list(sizes), _PROFILES)
    return {
        run_id: PastRun(run_id, json.loads(found[run_id][0]["detail"]) | {"table_rows": rows})
        for run_id, rows in sizes.items()
    }
