"""Which of a job's earlier runs count as normal."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any

from mdcore_connectors.storage.ledger import Ledger, RunRow

_MOST_RUNS = 30
_FEWEST_RUNS = 3


@dataclass(frozen=True)
class Verdict:
    """Whether a past run had a problem, and whether the user has accepted it as normal."""

    run_id: str
    has_problem: bool  # It drifted, or a check stopped it.
    accepted: bool
    rows: int = 0  # In its source.


@dataclass(frozen=True)
class PastRun:
    run_id: str
    profile: dict[str, Any]


def _selection(run: RunRow) -> object:
    source = json.loads(run.job)["source"]
    return [source.get(key) for key in ("table", "query", "where")]


def verdicts(ledger: Ledger, run: RunRow) -> list[Verdict]:
    """A verdict on `run` and each earlier run of its job, newest first.

    Only runs that profiled the same table, query and filter count. There is no limit on their
    number, since drift that nobody accepted may have lasted for any number of runs.
    """
    from_it = dropwhile(lambda other: other.run_id != run.run_id, ledger.runs_of_job(run))
    rows = [row for row in from_it if row.status != "skipped" and row.row_count]
    rows = [row for row in rows if _selection(row) == _selection(run)]
    results = ledger.results(
        [row.run_id for row in rows], ("profile", "acceptance"), failed_checks=True, details=False
    )
    found = []
    for row in rows:
        own = results.get(row.run_id, [])
        if "profile" in (kinds := {result["kind"] for result in own}):
            drifted = any(result["name"].startswith("drift_") for result in own)
            has_problem = drifted or row.status == "rejected"
            found.append(
                Verdict(row.run_id, has_problem, "acceptance" in kinds, row.row_count or 0)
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
    found = ledger.results(list(sizes), ("profile",))
    return {
        run_id: PastRun(run_id, json.loads(found[run_id][0]["detail"]) | {"table_rows": rows})
        for run_id, rows in sizes.items()
    }
