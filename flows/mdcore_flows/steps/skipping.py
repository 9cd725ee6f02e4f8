"""Skipping a run whose source and job are those of the published one."""

import json

from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_flows.checks.gate import Check
from mdcore_flows.results import ledger_rows
from mdcore_flows.run.context import Run
from mdcore_flows.steps.judging import completed_suites, own_suites


def skip_if_unchanged(run: Run) -> bool:
    last = run.publication.current()
    if last is None or (last.content_hash, last.job_hash) != (
        run.row.content_hash,
        run.row.job_hash,
    ):
        return False
    m = last.m or 0
    if not run.publication.is_whole(last) or (
        run.export and not run.export.is_whole(last.run_id, m)
    ):
        return False
    fresh = _checks_on_the_clock(run, last)
    if any(check.blocks for check in fresh):
        return False  # The run goes on, to be rejected with a report.
    reason = f"The source and the job are the same as in run {last.run_id}, which stays published."
    run.series.discard(run.id)
    run.ledger.replace("results", run.id, ledger_rows.check_rows(fresh), "snapshot")
    run.save(status="skipped", reason=reason, finished_at=now(), report=last.report)
    run.add(status="skipped", reason=reason, method=last.method, m=m, seed=last.seed)
    tested_again = {check.name for check in fresh}
    standing = [check for check in _standing_checks(run, last) if check.name not in tested_again]
    run.add(tables=run.stable_names(m), report=last.report, checks=(*standing, *fresh))
    return True


def _checks_on_the_clock(run: Run, published: RunRow) -> list[Check]:
    """Unchanged rows can fail these, as when they are no longer fresh."""
    checks = []
    if any(rule.depends_on_clock for rule in run.suites["source"]):
        checks += own_suites(run, run.tables, None)
    if any(rule.depends_on_clock for rule in run.suites["completed"]):
        checks += completed_suites(run, run.publication.destination.tables(published))
    return list(dict.fromkeys(checks))


def _standing_checks(run: Run, published: RunRow) -> list[Check]:
    """The published run's warnings still hold, but for drift that has been accepted since."""
    rows = run.ledger.rows("results", published.run_id)
    is_accepted = any(row["kind"] == "acceptance" for row in rows)
    checks = dict.fromkeys(Check(**json.loads(r["detail"])) for r in rows if r["kind"] == "check")
    return [c for c in checks if c.passed or not (is_accepted and c.name.startswith("drift_"))]
