"""Find what changed since the published run, and whether its model can go on."""

from dataclasses import dataclass, replace

from mdcore import Event
from mdcore.backend import JobModel, Structure, rule_keeping
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.versions import changes
from mdcore_connectors.storage.versions.staged_changes import StagedChanges, drop_working_tables
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.memory import batch_rows_for
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_plan import ModelAge
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.snapshot import release_source
from mdcore_flows.steps.unchanged import Unchanged, find_unchanged
from mdcore_flows.upkeep import refit_reasons
from mdcore_flows.upkeep.base_run import BaseRun
from mdcore_flows.upkeep.night import Night
from mdcore_flows.upkeep.row_reader import Reader

_ROWS_TO_SIZE = 200


@dataclass(frozen=True)
class Continuation:
    """All that is needed to fill a night's rows, and to keep the others' fills."""

    base: BaseRun
    night: Night
    model: JobModel
    structure: Structure  # The model's, with today's counts.
    age: ModelAge
    refit: str | None = None  # Why this run fitted the model, if it did.


@dataclass(frozen=True, kw_only=True)
class Compared(StepRecord):
    base: BaseRun | None = None
    merged: VersionTables | None = None  # None if the source has yet to be read whole.
    continuation: Continuation | None = None  # None if a model must be fitted.
    refit: str | None = None  # Why, unless it is the columns: those are not known yet.
    is_drift: bool = False
    redraw: str | None = None  # Why no fill can be kept.
    unchanged: Unchanged | None = None

    def added_to_result(self, result: RunResult) -> RunResult:
        if self.unchanged:
            return self.unchanged.added_to_result(replace(result, rows=self._rows))
        return replace(result, rows=self._rows)

    def added_to_row(self, row: RunRow) -> RunRow:
        row = replace(row, row_count=self._rows)
        if self.continuation:
            return replace(row, layout=self.continuation.night.tables.layout.dumps())
        return self.unchanged.added_to_row(row) if self.unchanged else row

    def result_rows(self) -> LedgerRows:
        return self.unchanged.watched.result_rows() if self.unchanged else []

    @property
    def _rows(self) -> int | None:
        if self.unchanged:
            return self.unchanged.published.row_count
        return self.merged.layout.rows if self.merged else None


def perform(run: RunContext) -> Compared:
    job, destination = run.job, run.publication.destination
    base = BaseRun.of(destination, published := run.publication.current())
    if base is None:
        reason = "the published run was not incremental" if published else "this is the first run"
        return _anew(None, reason)
    if forbidden := refit_reasons.job_forbids_keeping(job, base, run.source.names):
        return _anew(base, forbidden)
    changed_at = None if job.refresh else job.source.changed_at
    staged = changes.changes_in_source(base.tables, run.id, run.source, changed_at)
    compared = (
        Compared(summary="The columns changed.", base=base)
        if staged is None
        else _merged(run, base, staged)
    )
    drop_working_tables(destination.store, run.id)
    if compared.unchanged:
        run.series.discard(run.id)
    if staged is None or compared.merged is None:
        return compared
    release_source(run)
    judged = _judged(run, base, compared.merged)
    return replace(judged, events=[*as_events(staged.notes), *judged.events])


def _anew(base: BaseRun | None, reason: str) -> Compared:
    summary = f"Every fill is drawn, because {reason}."
    return Compared(summary=summary, base=base, refit=reason, redraw=reason)


def _merged(run: RunContext, base: BaseRun, staged: StagedChanges) -> Compared:
    job, arrivals = run.job, staged.count_arrivals()
    if not staged.has_sound_key():  # The checks on the whole source will say what is wrong.
        reason = "the key did not tell the rows apart"
        return Compared(summary=f"The source is read whole, as {reason}.", base=base, refit=reason)
    may_skip = not (arrivals or staged.count_deletions() or run.force or job.refresh)
    if may_skip and (unchanged := find_unchanged(run, base.tables, base.row.content_hash)):
        summary, checks = "Nothing changed since the published run.", unchanged.repeated_checks
        return Compared(summary=summary, checks=checks, unchanged=unchanged)
    unbatched = job.model_copy(
        update={"impute": job.impute.model_copy(update={"batch_rows": None})}
    )
    if batch_rows_for(unbatched, arrivals, staged.some_rows(_ROWS_TO_SIZE)):
        return _anew(base, f"{arrivals:,} new and changed rows are more than `memory_limit` holds")
    return Compared(summary="", merged=staged.merge(run.recorder.row.run_number or 0))


def _judged(run: RunContext, base: BaseRun, merged: VersionTables) -> Compared:
    columns, events = merged.layout.columns, []

    def refitting(reason: str, is_drift: bool = False) -> Compared:
        summary = f"The model is fitted again, because {reason}."
        return Compared(summary=summary, base=base, merged=merged, refit=reason, is_drift=is_drift)

    reason = refit_reasons.job_needs_refit(run.job, base)
    if reason := reason or refit_reasons.column_changes(base.tables.layout.columns, columns):
        return refitting(reason)
    reader, model = Reader.of(columns, run.job.columns, base.columns), base.model
    night = Night.read(base.tables, merged, reader, model.structure)
    age = refit_reasons.aged(base, night)
    structure = rule_keeping.recounted(
        base.plan.structure, night.tallies, night.arrived, night.departed
    )
    if reason := refit_reasons.rows_need_refit(base, night, age, structure):
        return refitting(reason)
    if reason := refit_reasons.too_many_fits(night, base.columns):
        return replace(refitting(reason), redraw=reason)
    if drift := refit_reasons.drift_in(base, night):
        if refit_reasons.may_refit_for_drift(age):
            return refitting(drift, is_drift=True)
        message = (
            f"The model was fitted again for drift, and still {drift}. The next refit waits until "
            "a tenth of the rows have changed; to fit now, run with --refresh refit."
        )
        events.append(Event("model_drifted", message, severity="warning"))
    return Compared(
        summary=f"{night.arrived.rows:,} rows are new or changed.",
        events=events,
        base=base,
        merged=merged,
        continuation=Continuation(base, night, model, structure, age),
    )
