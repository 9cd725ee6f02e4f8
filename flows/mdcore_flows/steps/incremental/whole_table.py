"""Fill every row from the new model, and make the run's tables the job's store."""

from dataclasses import replace

from mdcore.backend import AlsoBestValues, model_filler
from mdcore_connectors.storage.layout import Versions
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.stored_model import write_model
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.results.changes import Changes
from mdcore_flows.run.context import RunContext
from mdcore_flows.steps.choose import Chosen
from mdcore_flows.steps.impute import Filled, fill_snapshot
from mdcore_flows.steps.incremental.refit import Fitted
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot
from mdcore_flows.steps.store import Stored


def fill(
    run: RunContext, copied: Snapshot, profiled: Profiled, chosen: Chosen, fitted: Fitted
) -> Filled:
    is_first, dataset = run.publication.current() is None, profiled.dataset
    run.release_file()
    filler = model_filler(dataset, fitted.model)
    if run.job.destination.best:
        filler = AlsoBestValues(filler, model_filler(dataset, fitted.model.for_best_values()))
    filled = fill_snapshot(run, copied, profiled, chosen, filler)
    count, trial = sum(column.filled for column in filled.imputed.columns), chosen.choice.trial
    changes = Changes(run.id, fitted.refit, fitted.redraw, fills_redrawn={"whole_table": count})
    return replace(
        filled,
        imputed=replace(filled.imputed, trial=trial),
        preview=replace(filled.preview, trial=trial),
        plan=replace(filled.plan, model_age=fitted.age),
        changes=replace(changes, fills_new=count, fills_redrawn={}) if is_first else changes,
    )


def store(run: RunContext, copied: Snapshot, fitted: Fitted, filled: Filled) -> Stored:
    layout, number = filled.tables.layout, run.recorder.row.run_number or 0
    versions = Versions(run.id, run.job.source.key, number, 1, layout.rows, run.id)
    tables = VersionTables(filled.tables.store, run.id, replace(layout, versions=versions))
    copied.rows.drop_working_tables()
    tables.drop_views()
    version_log.create_log(tables)
    version_log.add_origin(tables, 1, layout.rows, "whole_table")
    version_log.add_conflicts(
        tables, {text: rows + 1 for text, rows in filled.imputed.conflicts.items()}
    )
    version_log.describe_model(tables, layout.rows, fitted.model.column_models)
    write_model(tables.store, run.id, fitted.stored)
    tables.build_views()
    # Until another run adds to them, these tables are read as any run's are.
    plain = replace(filled.tables, layout=tables.layout)
    return Stored(summary=f"{layout.m} completed views.", tables=plain, imputed=filled.imputed)
