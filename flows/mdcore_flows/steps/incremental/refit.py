"""Fit the job's model on the whole table, and decide whether the old fills can stay."""

from dataclasses import dataclass, replace

from mdcore.backend import JobModel, fit_job_model
from mdcore_connectors.errors import StatementError
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.versions import carrying, changes, version_log
from mdcore_connectors.storage.versions.staged_changes import drop_working_tables
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.results.run_plan import ModelAge
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps import snapshot
from mdcore_flows.steps.choose import Chosen
from mdcore_flows.steps.incremental.compare import Compared, Continuation
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot
from mdcore_flows.upkeep import refit_reasons
from mdcore_flows.upkeep.base_run import BaseRun
from mdcore_flows.upkeep.night import Night
from mdcore_flows.upkeep.row_reader import Reader


@dataclass(frozen=True, kw_only=True)
class Fitted(StepRecord):
    model: JobModel
    stored: bytes
    age: ModelAge
    refit: str
    redraw: str | None = None
    continuation: Continuation | None = None  # None if no fill is kept.


def copy_whole_table(run: RunContext, compared: Compared) -> Snapshot:
    """From the store if the changes are merged into it, so that the source is read only once."""
    base = compared.base
    seed = base.row.seed if base and run.job.refresh != "redraw" else None
    if compared.merged is None:
        return snapshot.perform(run, seed)
    return snapshot.record_of(run, compared.merged.as_snapshot(), (), seed)


def perform(
    run: RunContext, compared: Compared, copied: Snapshot, profiled: Profiled, chosen: Chosen
) -> Fitted:
    base, columns = compared.base, copied.tables.layout.columns
    run.release_file()
    stored = fit_job_model(
        profiled.dataset, chosen.options, chosen.choice, run.job.source.key
    ).dumps()
    model = JobModel.loads(stored)  # Tonight's fills must come from just what later nights load.
    new_columns = base and refit_reasons.column_changes(base.tables.layout.columns, columns)
    refit = compared.refit or new_columns or "the source's columns changed"
    age = ModelAge(copied.tables.layout.rows, compared.is_drift)
    summary = f"Fitted, because {refit}."
    fitted = Fitted(
        summary=summary,
        events=model.content.events,
        model=model,
        stored=stored,
        age=age,
        refit=refit,
    )
    if base is None or compared.redraw:
        return replace(fitted, redraw=compared.redraw)
    if run.job.refresh != "refit":
        refit_reasons.refuse_to_lose_fills(base, model, columns)
    if redraw := refit_reasons.model_forbids_keeping(base, model, columns):
        return replace(fitted, redraw=redraw)
    if compared.merged:
        parent, merged = (
            base.tables.with_layout(replace(base.tables.layout, columns=columns)),
            compared.merged,
        )
    else:
        try:
            parent, merged = _in_new_store(run, base, copied.tables)
        except StatementError as error:
            if error.transient:
                raise
            return replace(fitted, redraw="the old values do not fit the columns' new types")
    versions = replace(merged.versions, model_run_id=run.id)
    merged = merged.with_layout(replace(merged.layout, versions=versions))
    version_log.describe_model(merged, age.fitted_rows, model.column_models)
    reader = Reader.of(columns, run.job.columns, profiled.gaps.columns)
    night = Night.read(parent, merged, reader, model.structure)
    if redraw := refit_reasons.too_many_fits(night, base.columns):
        return replace(fitted, redraw=redraw)
    continuation = Continuation(base, night, model, model.structure, age, refit)
    return replace(fitted, continuation=continuation)


def _in_new_store(
    run: RunContext, base: BaseRun, copied: RunTables
) -> tuple[VersionTables, VersionTables]:
    """The published run's rows in the new columns, before and after tonight's changes."""
    lasting = refit_reasons.lasting_columns(base, copied.layout.columns)
    parent = carrying.carry_over(base.tables, copied, lasting)
    staged = changes.changes_in_table(parent, run.id, copied.name("snapshot"))
    merged = staged.merge(run.recorder.row.run_number or 0)
    drop_working_tables(parent.store, run.id)
    return parent, merged
