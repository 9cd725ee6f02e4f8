"""The steps of a run, and their order. Each may be repeated, and says in a line what it did."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from mdcore.batches.batch import Batch
from mdcore.batches.filling import impute_batches
from mdcore.batches.profile import profile_batches
from mdcore.batches.reference import reference_table
from mdcore.events import Event
from mdcore.goodness_of_fit.normality import normality_of
from mdcore.imputation.choice import choose_method
from mdcore.imputation.dispatch import table_count
from mdcore.imputation.engine import impute_table, new_seed
from mdcore.imputation.result import Imputed
from mdcore.models.baselines import baselines_of
from mdcore.options import AnalysisOptions
from mdcore.pooling.analysis import pool_completed
from mdcore.pooling.versions import Completed
from mdcore.profiling.summary import profile_table
from mdcore.table.columns import Table
from mdcore_connectors.sources import DatabaseSource
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_connectors.storage.ledger import now
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.snapshot import content_hash, take_snapshot
from mdcore_flows import ledger_rows
from mdcore_flows.alerts import AlertState, send_alerts
from mdcore_flows.baseline import baseline, past_runs
from mdcore_flows.checks.drift import drift_rules
from mdcore_flows.checks.gate import Check
from mdcore_flows.checks.quality import imputation_rules, information_rules
from mdcore_flows.checks.source import key_rule, source_rules
from mdcore_flows.checks.stored import stored_rules
from mdcore_flows.checks.suites import run_suite
from mdcore_flows.cluster import cluster_at
from mdcore_flows.dbt import write_dbt_sources
from mdcore_flows.documents import as_document
from mdcore_flows.errors import CHECK_FAILED
from mdcore_flows.frames import as_events, donor_frames, fill_frames
from mdcore_flows.history import provenance
from mdcore_flows.memory import batch_rows_for
from mdcore_flows.report.example_sql import pooling_sql
from mdcore_flows.report.html import report_stem, write_run_report
from mdcore_flows.run import Run
from mdcore_flows.stored_parts import in_spans, stored_table


def snapshot(run: Run) -> str:
    store = run.publication.destination.store
    store.drop(run.id)
    layout, notes = take_snapshot(store.db, store.name(run.id, "snapshot"), run.source)
    if isinstance(run.source, DatabaseSource) and run.source.db is not store.db:
        run.source.db.disconnect()
    run.tables = RunTables(store, run.id, layout)
    asked = run.job.impute
    batch_rows = batch_rows_for(
        run.job, layout.rows, run.tables.read_snapshot(Span(min(layout.rows, 2000)))
    )
    resolved = {"seed": new_seed() if asked.seed is None else asked.seed, "batch_rows": batch_rows}
    run.options = asked.model_copy(
        update={**resolved, "trial": asked.trial or bool(run.job.checks.min_quality)}
    )
    if batch_rows:
        digest = content_hash(
            layout.columns, map(run.tables.read_snapshot, run.tables.spans(batch_rows))
        )
    else:
        run.snapshot = run.tables.read_snapshot()
        digest = content_hash(layout.columns, run.snapshot.iter_slices(100_000))
    run.save(content_hash=digest, row_count=layout.rows, layout=layout.dumps())
    run.add(rows=layout.rows)
    run.log("snapshot", as_events(notes))
    if not (run.force or run.job.monitor) and _skip_if_unchanged(run):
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
    # Its warnings still hold, so an alert for one must not end.
    stored = [
        r["detail"] for r in run.ledger.rows("results", last.run_id) if r["passed"] is not None
    ]
    checks = tuple(Check(**json.loads(detail)) for detail in stored)
    run.add(tables=run.stable_names(m), report=last.report, checks=checks)
    return True


def profile(run: Run) -> str:
    if run.options.batch_rows:
        with run.batches("profile") as batches:
            batches.deal(run.options.seed or 0)
            run.table = reference_table(batches, run.read_table)
            found = profile_batches(batches, run.table)
    else:
        run.release_file()
        run.table = run.read_table(run.snapshot)
        found = profile_table(run.table)
    job, run.past = run.job, past_runs(run.ledger, run.row)
    rules = list(source_rules(found, run.table.frame.schema, job.checks))
    if job.source.key:
        rules.append(key_rule(job.source.key, run.tables.count_repeats(job.source.key)))
    rules += drift_rules(as_document(found), baseline(run.past), job.checks.drift)
    checks = [*run.gate.validate(rules), *_own_suites(run, None)]
    rows = [*ledger_rows.profile_rows(found), *ledger_rows.check_rows(checks)]
    run.ledger.replace("results", run.id, rows, "profile")
    run.log("profile", found.events)
    run.add(profile=found)
    _judge(run, checks)
    if job.monitor and run.result.status == "running":
        run.save(status="checked", finished_at=now())
        run.add(status="checked")
    return f"{found.missing:,} gaps in a {found.patterns.kind.replace('_', '-')} pattern."


def _own_suites(run: Run, imputation: int | None) -> list[Check]:
    rules = run.suites["completed" if imputation else "source"]
    read = partial(run.tables.read_columns, imputation)
    return list(run_suite(run.gate, rules, run.tables.layout.names, read))


def _judge(run: Run, checks: Sequence[Check]) -> None:
    if blocking := [check.message for check in checks if check.blocks]:
        more = f" {len(blocking) - 3} more checks failed." if len(blocking) > 3 else ""
        error = " ".join(blocking[:3]) + more
        run.save(status="rejected", error=error, finished_at=now())
        run.add(status="rejected", error=error, exit_status=CHECK_FAILED)
    run.add(checks=tuple(dict.fromkeys([*run.result.checks, *checks])))


def choose(run: Run) -> str:
    run.release_file()
    run.choice = choose_method(run.table, run.options)
    plan = {
        "method": run.choice.method,
        "reason": run.choice.reason,
        "seed": run.options.seed,
        "m": run.options.m,
    }
    run.save(**plan)
    run.ledger.replace("results", run.id, ledger_rows.trial_rows(run.choice.trial), "choose")
    run.add(**plan, trial=run.choice.trial)
    return f"{run.choice.method}. {run.choice.reason}"


def impute(run: Run) -> str:
    progress = partial(run.progress, "impute")
    if run.options.batch_rows:
        run.imputed, run.shown = _impute_in_batches(run, progress)
    else:
        run.release_file()
        with cluster_at(run.job.cluster) as remote:
            run.imputed = run.shown = impute_table(
                run.table, run.options, run.choice, progress, remote=remote
            )
    imputed = run.imputed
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


def _lay_out(run: Run, m: int, filled: Sequence[str]) -> None:
    layout = replace(run.tables.layout, kind=run.job.destination.layout, m=m, filled=filled)
    run.tables = replace(run.tables, layout=layout)


def _impute_in_batches(run: Run, progress: Callable[[float], None]) -> tuple[Imputed, Imputed]:
    """Each batch's fills are stored as they are made. The sample is filled again, to be drawn."""
    table = run.table
    filled = [
        name for name, column in table.columns.items() if column.is_filled and column.missing.any()
    ]
    _lay_out(run, table_count(run.choice.applied(run.options)), filled)
    BatchTables(run.tables).start_writing()
    with run.batches("impute") as batches:
        imputed, filler = impute_batches(
            batches, table, run.options, run.choice, progress, batches.fill
        )
    run.tables.index_fills()
    sample = filler(Batch(batches.count, table.frame, np.arange(table.rows)))
    return imputed, replace(imputed, source=table.frame, fills=sample.fills)


def store(run: Run) -> str:
    imputed = _imputed(run)
    if run.options.batch_rows:
        BatchTables(run.tables).drop()
    else:
        _lay_out(run, imputed.m, list(imputed.fills))
        run.tables.create_fills()
        run.tables.add_fills(
            fill_frames(imputed, run.tables.layout), donor_frames(imputed, run.tables.layout)
        )
        run.tables.index_fills()
    layout = run.tables.layout
    for imputation in range(1, imputed.m + 1):
        run.progress("store", imputation / (imputed.m + 1))
        run.tables.build_completed(imputation, run.options.batch_rows)
    run.ledger.replace("columns", run.id, ledger_rows.column_rows(imputed, layout))
    run.save(layout=layout.dumps())
    return f"{imputed.m} completed {'views' if layout.kind == 'compact' else 'tables'}."


def _snapshot_parts(run: Run) -> Iterator[tuple[Span, pl.DataFrame, Table]]:
    if not run.options.batch_rows:
        yield Span(run.table.rows), run.snapshot, run.table
        return
    for span in run.tables.spans(run.options.batch_rows):
        run.progress("check", span.stop / (run.tables.layout.rows + 1))
        yield span, *stored_table(run.tables, run.table, span)


def check(run: Run) -> str:
    left = {name: fills.left for name, fills in _imputed(run).fills.items()}
    rules = stored_rules(run.tables, run.table, _snapshot_parts(run), left)
    checks = run.gate.validate([*rules, *imputation_rules(_imputed(run), run.job.checks)])
    for imputation in range(1, run.tables.layout.m + 1):
        own = _own_suites(run, imputation)
        if not all(check.passed for check in own):
            break
    checks += own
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
    completed = Completed.in_memory(imputed, run.table)
    if run.options.batch_rows:
        completed = in_spans(run.tables, imputed, run.table, run.options.batch_rows)
    analyses = tuple(pool_completed(completed, analysis) for analysis in wanted)
    strict = not run.job.ignore_absent_columns
    checks = run.gate.validate(list(information_rules(analyses, run.job.checks, strict)))
    rows = [*ledger_rows.analysis_rows(normality, analyses), *ledger_rows.check_rows(checks)]
    run.ledger.replace("results", run.id, rows, "analyse")
    run.log("analyse", dict.fromkeys(event for pooled in analyses for event in pooled.events))
    numbers = run.table.quantities(None, "")
    is_small = 0 < len(numbers) <= 30 and run.table.rows <= 100_000 and not run.options.batch_rows
    run.add(
        normality=normality,
        analyses=analyses,
        baselines=baselines_of(run.table, numbers) if is_small else None,
    )
    _judge(run, checks)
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
    if run.job.dbt_sources and not run.export:
        run.log("dbt", write_dbt_sources(Path(run.job.dbt_sources), run.publication.views(m)))
    return f"{run.result.tables[0]} and {m} more."


def _example_sql(run: Run) -> str | None:
    if run.result.status != "published" or run.export:
        return None
    means = run.result.analyses[0].terms
    return pooling_sql(run.publication.view("long"), run.tables.layout, means, run.target.backend)


def report(run: Run) -> str:
    retention = run.job.retention
    run.log(
        "prune", as_events(run.publication.prune(retention.good_runs, retention.failed_runs)[1])
    )
    run.release_file()
    try:
        stem = report_stem(run.result, run.job.report_dir)
        docs = stem.with_name(f"{stem.name}_checks.html").resolve()
        run.gate.write_data_docs(docs, run.id)
        run.add(data_docs=str(docs))
        path = write_run_report(
            run.result, run.shown, run.past, _example_sql(run), stem.with_suffix(".html")
        )
    except OSError as error:  # The tables are already published or refused, and stay so.
        message = f"The report could not be written: {error}. Check `report_dir`."
        run.log("report", [Event("report_not_written", message, severity="warning")])
        return message
    run.save(report=str(path))
    run.add(report=str(path))
    return str(path)


def notify(run: Run) -> str:
    run.emit_lineage()
    state = AlertState(run.job)
    before = state.load(run.ledger, run.row) if run.job.alerts else {}
    after, events = send_alerts(run.job, run.result, before)
    state.save(run.ledger, run.row, after)
    run.log("notify", events)
    return f"{len({key for told in after.values() for key in told})} problems are open."


STEPS: dict[str, Callable[[Run], str]] = {
    step.__name__: step
    for step in (snapshot, profile, choose, impute, store, check, analyse, publish, report, notify)
}


def is_due(step: str, run: Run) -> bool:
    status = run.result.status
    return status == "running" or step == "notify" or (step == "report" and status != "skipped")
