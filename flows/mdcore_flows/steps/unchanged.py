"""Whether a run can be skipped, because its source and its job are those of the published one."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mdcore.backend import Grouping
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.gate import Check
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.steps.own_suites import completed_suite_checks, source_suite_checks
from mdcore_flows.steps.watching import Watched, counter_of, grouping_for, watch


@dataclass(frozen=True)
class Unchanged:
    published: RunRow
    tables: tuple[str, ...]
    repeated_checks: Sequence[Check]  # Those that depend on the clock, made again just now.
    standing_checks: Sequence[Check]  # The published run's other checks.
    watched: Watched

    @property
    def reason(self) -> str:
        run_id = self.published.run_id
        return f"The source and the job are the same as in run {run_id}, which stays published."

    def added_to_result(self, result: RunResult) -> RunResult:
        last = self.published
        return replace(
            self.watched.added_to_result(result),
            status="skipped",
            reason=self.reason,
            method=last.method,
            m=last.m or 0,
            seed=last.seed,
            tables=self.tables,
            report=last.report,
            checks=tuple(self.standing_checks),
        )

    def added_to_row(self, row: RunRow) -> RunRow:
        report = self.published.report
        return replace(row, status="skipped", reason=self.reason, report=report, finished_at=now())


def find_unchanged(
    run: RunContext, tables: RunTables, content_hash: str | None
) -> Unchanged | None:
    last, hashes = run.publication.current(), (content_hash, run.recorder.row.job_hash)
    if last is None or (last.content_hash, last.job_hash) != hashes:
        return None
    m = last.m or 0
    if not run.publication.is_whole(last) or (
        run.export and not run.export.is_whole(last.run_id, m)
    ):
        return None
    watched = watch(run, counter_of(run, tables), _grouping_of(run, last))
    repeated = [*run.gate.validate(watched.rules), *_checks_on_the_clock(run, tables, last)]
    if any(check.blocks for check in repeated):
        return None  # The run goes on, to be rejected with a report.
    names = {check.name for check in repeated}
    standing = [check for check in _standing_checks(run, last) if check.name not in names]
    return Unchanged(last, run.stable_names(m), repeated, standing, watched)


def _grouping_of(run: RunContext, published: RunRow) -> Grouping:
    """What the published run learned stands, since the rows are the same."""
    found = run.ledger.results([published.run_id], ("periods",)).get(published.run_id)
    seen = json.loads(found[-1]["detail"]) if found else {"time": (), "segments": ()}
    return grouping_for(run.job, seen["time"], seen["segments"])


def _checks_on_the_clock(run: RunContext, tables: RunTables, published: RunRow) -> list[Check]:
    """Unchanged rows can fail these, as when they are no longer fresh."""
    checks = []
    if any(rule.depends_on_clock for rule in run.suites["source"]):
        checks += source_suite_checks(run, tables)
    if any(rule.depends_on_clock for rule in run.suites["completed"]):
        checks += completed_suite_checks(run, run.publication.destination.tables(published))
    return list(dict.fromkeys(checks))


def _standing_checks(run: RunContext, published: RunRow) -> list[Check]:
    """The published run's warnings still hold, but for drift that has been accepted since."""
    rows = run.ledger.rows("results", published.run_id)
    is_accepted = any(row["kind"] == "acceptance" for row in rows)
    checks = dict.fromkeys(Check(**json.loads(r["detail"])) for r in rows if r["kind"] == "check")
    return [c for c in checks if c.passed or not (is_accepted and c.name.startswith("drift_"))]
