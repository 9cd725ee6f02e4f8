"""The steps that copy the source and look at it."""

import numpy as np
from numpy.typing import NDArray

from mdcore.backend import new_seed, profile_batches, profile_table, reference_table
from mdcore_connectors.sources import DatabaseSource
from mdcore_connectors.storage.ledger import now
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_connectors.storage.snapshot import content_hash, row_hashes, take_snapshot
from mdcore_flows.checks.drift import drift_rules
from mdcore_flows.checks.source import key_rule, source_rules
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.memory import batch_rows_for
from mdcore_flows.past_runs.baseline import baseline, verdicts, with_profiles
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.documents import as_document
from mdcore_flows.run.context import Run
from mdcore_flows.steps.judging import judge, own_suites
from mdcore_flows.steps.skipping import skip_if_unchanged

_CHARTED_RUNS = 60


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
        with run.workers("snapshot") as workers:
            hashes = list(workers.map(run.tables, _hashes_of, run.tables.spans(batch_rows)))
    else:
        run.snapshot = run.tables.read_snapshot()
        hashes = list(map(row_hashes, run.snapshot.iter_slices(100_000)))
    digest = content_hash(layout.columns, hashes)
    run.save(content_hash=digest, row_count=layout.rows, layout=layout.dumps())
    run.add(rows=layout.rows)
    run.log("snapshot", as_events(notes))
    if not (run.force or run.job.monitor) and skip_if_unchanged(run):
        return "Nothing changed since the published run."
    return f"{layout.rows:,} rows, {len(layout.columns):,} columns."


def _hashes_of(tables: RunTables, span: Span) -> NDArray[np.uint64]:
    return row_hashes(tables.read_snapshot(span))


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
    job, past = run.job, [v for v in verdicts(run.ledger, run.row) if v.run_id != run.id]
    charted, good = past[:_CHARTED_RUNS], baseline(past)
    loaded = with_profiles(run.ledger, [*charted, *good])
    run.past = [loaded[each.run_id] for each in charted]
    normal = [loaded[each.run_id].profile for each in good]
    rules = list(source_rules(found, run.table.frame.schema, job.checks))
    if job.source.key:
        rules.append(key_rule(job.source.key, run.tables.count_repeats(job.source.key)))
    rules += drift_rules(as_document(found), normal, job.checks.drift)
    checks = [*run.gate.validate(rules), *own_suites(run, run.tables, None)]
    rows = [*ledger_rows.profile_rows(found), *ledger_rows.check_rows(checks)]
    run.ledger.replace("results", run.id, rows, "profile")
    run.log("profile", found.events)
    run.add(profile=found)
    judge(run, checks)
    if job.monitor and run.result.status == "running":
        run.save(status="checked", finished_at=now())
        run.add(status="checked")
    return f"{found.missing:,} gaps in a {found.patterns.kind.replace('_', '-')} pattern."
