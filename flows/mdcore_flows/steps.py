"""The steps of a run, and their order. Each may be repeated, and says in a line what it did."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

from mdcore.events import Event
from mdcore.goodness_of_fit.normality import normality_of
from mdcore.imputation.choice import choose_method
from mdcore.imputation.engine import impute_table, new_seed
from mdcore.imputation.result import Imputed
from mdcore.options import AnalysisOptions
from mdcore.pooling.analysis import pool_table
from mdcore.profiling.summary import profile_table
from mdcore_connectors.sources import DatabaseSource
from mdcore_connectors.storage.ledger import now
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.snapshot import content_hash, take_snapshot
from mdcore_flows import ledger_rows
from mdcore_flows.checks.gate import Check
from mdcore_flows.checks.source import check_source
from mdcore_flows.checks.stored import check_stored
from mdcore_flows.frames import as_events, donor_frames, fill_frames
from mdcore_flows.history import provenance
from mdcore_flows.report.html import write_run_report
from mdcore_flows.run import Run


def snapshot(run: Run) -> str:
    store = run.publication.destination.store
    store.drop(run.id)
    layout, notes = take_snapshot(store.db, store.name(run.id, "snapshot"), run.source)
    if isinstance(run.source, DatabaseSource) and run.source.db is not store.db:
        run.source.db.disconnect()
    run.tables = RunTables(store, run.id, layout)
    run.snapshot = run.tables.read_snapshot()
    digest = content_hash(layout.columns, run.snapshot.iter_slices(100_000))
    run.save(content_hash=digest, row_count=layout.rows, layout=layout.dumps())
    run.add(rows=layout.rows)
    run.log("snapshot", as_events(notes))
    if not run.force and _skip_if_unchanged(run):
        return "Nothing changed since the published run."
    return f"{layout.rows:,} rows, {len(layout.columns):,} columns."


def _skip_if_unchanged(run: Run) -> bool:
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
    reason = f"The source and the job are the same as in run {last.run_id}, which stays published."
    run.publication.discard(run.id)
    run.save(status="skipped", reason=reason, finished_at=now(), report=last.report)
    run.add(status="skipped", reason=reason, method=last.method, m=m, seed=last.seed)
    run.add(tables=run.stable_names(m), report=last.report)
    return True


def profile(run: Run) -> str:
    run.release_file()
    found = profile_table(run.table)
    checks = check_source(run.table, run.job)
    rows = [*ledger_rows.profile_rows(found), *ledger_rows.check_rows(checks)]
    run.ledger.replace("results", run.id, rows, "profile")
    run.log("profile", found.events)
    run.add(profile=found)
    _judge(run, checks)
    return f"{found.missing:,} gaps in a {found.patterns.kind.replace('_', '-')} pattern."


def _judge(run: Run, checks: Sequence[Check]) -> None:
    if blocking := [check.message for check in checks if check.blocks]:
        more = f" {len(blocking) - 3} more checks failed." if len(blocking) > 3 else ""
        error = " ".join(blocking[:3]) + more
        run.save(status="rejected", error=error, finished_at=now())
        run.add(status="rejected", error=error)
    run.add(checks=tuple(dict.fromkeys([*run.result.checks, *checks])))


def choose(run: Run) -> str:
    asked = run.job.impute
    seed = new_seed() if asked.seed is None else asked.seed
    run.options = asked.model_copy(update={"seed": seed})
    run.release_file()
    run.choice = choose_method(run.table, run.options)
    plan = {"method": run.choice.method, "reason": run.choice.reason, "seed": seed, "m": asked.m}
    run.save(**plan)
    run.ledger.replace("results", run.id, ledger_rows.trial_rows(run.choice.trial), "choose")
    run.add(**plan, trial=run.choice.trial)
    return f"{run.choice.method}. {run.choice.reason}"


def impute(run: Run) -> str:
    run.release_file()
    run.imputed = imputed = impute_table(
        run.table, run.options, run.choice, lambda share: run.progress("impute", share)
    )
    options = imputed.options.model_dump(mode="json")
    plan = {"options": options, "settings": dict(imputed.settings), "converged": imputed.converged}
    run.save(plan=json.dumps(plan), method=imputed.method, m=imputed.m)
    run.log("impute", imputed.events)
    run.ledger.replace("results", run.id, ledger_rows.imputation_rows(imputed), "impute")
    run.add(columns=imputed.columns, m=imputed.m, fit_test=imputed.fit_test)
    return f"{sum(column.filled for column in imputed.columns):,} cells, {imputed.m} times each."


def _imputed(run: Run) -> Imputed:
    assert run.imputed is not None, "the impute step comes first"
    return run.imputed


def store(run: Run) -> str:
    imputed = _imputed(run)
    layout = replace(
        run.tables.layout, kind=run.job.destination.layout, m=imputed.m, filled=list(imputed.fills)
    )
    run.tables = replace(run.tables, layout=layout)
    run.tables.write_fills(fill_frames(imputed, layout))
    if any(fills.donors for fills in imputed.fills.values()):
        run.tables.write_donors(donor_frames(imputed, layout))
    for imputation in range(1, imputed.m + 1):
        run.progress("store", imputation / (imputed.m + 1))
        run.tables.build_completed(imputation)
    run.ledger.replace("columns", run.id, ledger_rows.column_rows(imputed, layout))
    run.save(layout=layout.dumps())
    return f"{imputed.m} completed {'views' if layout.kind == 'compact' else 'tables'}."


def check(run: Run) -> str:
    left = {name: fills.left for name, fills in _imputed(run).fills.items()}
    checks = check_stored(run.tables, run.snapshot, run.table, left)
    run.ledger.replace("results", run.id, ledger_rows.check_rows(checks), "check")
    _judge(run, checks)
    return f"{sum(c.passed for c in run.result.checks)} of {len(run.result.checks)} passed."


def analyse(run: Run) -> str:
    imputed = _imputed(run)
    run.release_file()
    # The calibration imputes a hundred tables, so it takes one short imputation of a sample.
    brief = imputed.options.model_copy(
        update={"m": 1, "sweeps": 2, "burn_in": 20, "tolerance": 1e-3}
    )
    normality = normality_of(run.table.quantities(None, ""), brief, 1.0, 99, 250, imputed.seed)
    wanted = [AnalysisOptions(), *run.job.analyses]
    if imputed.fit_test and not run.job.analyses:
        wanted.append(AnalysisOptions(model="odds_ratio"))
    analyses = tuple(pool_table(imputed, run.table, analysis) for analysis in wanted)
    run.ledger.replace("results", run.id, ledger_rows.analysis_rows(normality, analyses), "analyse")
    run.log("analyse", dict.fromkeys(event for pooled in analyses for event in pooled.events))
    run.add(normality=normality, analyses=analyses)
    return f"{sum(len(pooled.terms) for pooled in analyses):,} estimates pooled."


def publish(run: Run) -> str:
    m = run.tables.layout.m
    if run.export:
        run.log("publish", as_events(run.export.stage(run.tables)))
    run.publication.publish(run.row)
    run.row = replace(run.row, status="published")
    if run.export:
        run.export.commit(m, provenance(run.publication.destination, run.id))
    run.add(status="published", tables=run.stable_names(m))
    return f"{run.result.tables[0]} and {m} more."


def report(run: Run) -> str:
    retention = run.job.retention
    run.log(
        "prune", as_events(run.publication.prune(retention.good_runs, retention.failed_runs)[1])
    )
    run.release_file()
    try:
        path = write_run_report(run.result, run.imputed, run.job.report_dir)
    except OSError as error:  # The tables are already published or refused, and stay so.
        message = f"The report could not be written: {error}. Check `report_dir`."
        run.log("report", [Event("report_not_written", message, severity="warning")])
        return message
    run.save(report=str(path))
    run.add(report=str(path))
    return str(path)


STEPS: dict[str, Callable[[Run], str]] = {
    step.__name__: step
    for step in (snapshot, profile, choose, impute, store, check, analyse, publish, report)
}
