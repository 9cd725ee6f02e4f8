"""The steps that decide whether a stored run may be published."""

import operator
from collections.abc import Sequence
from functools import partial, reduce

from mdcore import AnalysisOptions
from mdcore.backend import Completed, baselines_of, normality_of, pool_completed
from mdcore_connectors.storage.ledger import now
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_flows.checks.audit import Audit, audit_span, audit_stored
from mdcore_flows.checks.gate import Check
from mdcore_flows.checks.quality import imputation_rules, information_rules
from mdcore_flows.checks.stored import stored_rules
from mdcore_flows.checks.suites import origin_of, run_suite
from mdcore_flows.datasets.stored_parts import in_spans
from mdcore_flows.errors import CHECK_FAILED
from mdcore_flows.results import ledger_rows
from mdcore_flows.run.context import Run

# The calibration imputes many tables, so a run gives each one short imputation of a sample.
_BRIEF = {"m": 1, "sweeps": 2, "burn_in": 20, "tolerance": 1e-3}
CALIBRATIONS = 99
_CALIBRATED_ROWS = 250


def judge(run: Run, checks: Sequence[Check]) -> None:
    if blocking := [check.message for check in checks if check.blocks]:
        more = f" {len(blocking) - 3} more checks failed." if len(blocking) > 3 else ""
        error = " ".join(blocking[:3]) + more
        if any(check.blocks and check.name.startswith("drift_") for check in checks):
            error += " If the change is real, run `mdcore runs accept` and then the job."
        run.save(status="rejected", error=error, finished_at=now())
        run.add(status="rejected", error=error, exit_status=CHECK_FAILED)
    run.add(checks=tuple(dict.fromkeys([*run.result.checks, *checks])))


def own_suites(run: Run, tables: RunTables, imputation: int | None) -> list[Check]:
    rules = run.suites["completed" if imputation else "source"]
    read = partial(tables.read_columns, imputation)
    read_from = run.source.location.backend if run.source.db else ""
    stored_in = run.publication.destination.db.location.backend
    origin = origin_of(tables.layout.columns, read_from, stored_in)
    return list(run_suite(run.gate, rules, tables.layout.names, read, origin))


def completed_suites(run: Run, tables: RunTables) -> list[Check]:
    """The checks of the first completed table that fails one, or else of the last."""
    for imputation in range(1, tables.layout.m + 1):
        checks = own_suites(run, tables, imputation)
        if not all(check.passed for check in checks):
            break
    return checks


def _audit(run: Run) -> Audit:
    tables, left = run.tables, {name: fills.left for name, fills in run.imputed.fills.items()}
    if not (batch_rows := run.options.batch_rows):
        return audit_span(run.snapshot, run.table, left, tables, Span(run.table.rows))
    with run.workers("check") as workers:
        work = partial(audit_stored, run.table, left)
        return reduce(operator.add, workers.map(tables, work, tables.spans(batch_rows)))


def check(run: Run) -> str:
    rules = stored_rules(_audit(run), run.tables.layout, run.table)
    checks = run.gate.validate([*rules, *imputation_rules(run.imputed, run.job.checks)])
    checks += completed_suites(run, run.tables)
    run.ledger.replace("results", run.id, ledger_rows.check_rows(checks), "check")
    judge(run, checks)
    return f"{sum(c.passed for c in run.result.checks)} of {len(run.result.checks)} passed."


def analyse(run: Run) -> str:
    imputed = run.imputed
    run.release_file()
    numbers, brief = run.table.quantities(None, ""), imputed.options.model_copy(update=_BRIEF)
    normality = normality_of(numbers, brief, 1.0, CALIBRATIONS, _CALIBRATED_ROWS, imputed.seed)
    wanted = [AnalysisOptions(), *run.job.analyses]
    if imputed.fit_test and not run.job.analyses:
        wanted.append(AnalysisOptions(model="odds_ratio"))
    with run.workers("analyse") as workers:
        completed = Completed.in_memory(imputed, run.table)
        if batch_rows := run.options.batch_rows:
            completed = in_spans(run.tables, imputed, run.table, batch_rows, workers)
        analyses = tuple(pool_completed(completed, analysis) for analysis in wanted)
    strict = not run.job.ignore_absent_columns
    checks = run.gate.validate(list(information_rules(analyses, run.job.checks, strict)))
    rows = [*ledger_rows.analysis_rows(normality, analyses), *ledger_rows.check_rows(checks)]
    run.ledger.replace("results", run.id, rows, "analyse")
    run.log("analyse", dict.fromkeys(event for pooled in analyses for event in pooled.events))
    is_small = 0 < len(numbers) <= 30 and run.table.rows <= 100_000 and not run.options.batch_rows
    run.add(
        normality=normality,
        analyses=analyses,
        baselines=baselines_of(run.table, numbers) if is_small else None,
    )
    judge(run, checks)
    return f"{sum(len(pooled.terms) for pooled in analyses):,} estimates pooled."
