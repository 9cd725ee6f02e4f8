"""The steps that fill the gaps and store the fills."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore import Imputed
from mdcore.backend import Batch, choose_method, impute_batches, impute_table, table_count
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_flows.datasets.frames import donor_frames, fill_frames
from mdcore_flows.results import ledger_rows
from mdcore_flows.run.context import Run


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
    if run.options.batch_rows:
        run.imputed, run.shown = _impute_in_batches(run)
    else:
        run.release_file()
        with run.cluster() as remote:
            run.imputed = run.shown = impute_table(
                run.table, run.options, run.choice, partial(run.progress, "impute"), remote=remote
            )
    imputed = run.imputed
    options = imputed.options.model_dump(mode="json")
    plan = {"options": options, "settings": dict(imputed.settings), "converged": imputed.converged}
    run.save(plan=json.dumps(plan), method=imputed.method, m=imputed.m)
    run.log("impute", imputed.events)
    run.ledger.replace("results", run.id, ledger_rows.imputation_rows(imputed), "impute")
    run.add(columns=imputed.columns, m=imputed.m, fit_test=imputed.fit_test)
    return f"{sum(column.filled for column in imputed.columns):,} cells, {imputed.m} times each."


def _lay_out(run: Run, m: int, filled: Sequence[str]) -> None:
    layout = replace(run.tables.layout, kind=run.job.destination.layout, m=m, filled=filled)
    run.tables = replace(run.tables, layout=layout)


def _impute_in_batches(run: Run) -> tuple[Imputed, Imputed]:
    """Each batch's fills are stored as they are made. The sample is filled again, to be drawn."""
    table = run.table
    filled = [
        name for name, column in table.columns.items() if column.is_filled and column.missing.any()
    ]
    _lay_out(run, table_count(run.choice.applied(run.options)), filled)
    BatchTables(run.tables).start_writing()
    with run.batches("impute") as batches:
        imputed, filler = impute_batches(
            batches, table, run.options, run.choice, lambda _: None, batches.fill
        )
    run.tables.index_fills()
    sample = filler(Batch(batches.count, table.frame, np.arange(table.rows)))
    return imputed, replace(imputed, source=table.frame, fills=sample.fills)


def store(run: Run) -> str:
    imputed = run.imputed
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
