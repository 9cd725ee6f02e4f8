"""Draw the fills, and store them."""

from dataclasses import dataclass, replace

from mdcore import Imputed, ImputeOptions
from mdcore.backend import AlsoBestValues, Choice, Filler, prepare_filler, table_count
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.versions.version_log import fillable, index_store
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.changes import Changes
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_plan import RunPlan
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.choose import Chosen
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True)
class Filled(StepRecord):
    tables: RunTables  # Their layout now says which columns are filled, and m.
    imputed: Imputed
    preview: Imputed  # With the rows and fills that the report draws.
    plan: RunPlan
    has_own_trial: bool  # Whether the method held the trial, and not the step before.
    changes: Changes | None = None

    def added_to_result(self, result: RunResult) -> RunResult:
        imputed = self.imputed
        return replace(
            result,
            columns=imputed.columns,
            m=imputed.m,
            fit_test=imputed.fit_test,
            trial=imputed.trial,
            conflicts={rule: len(rows) for rule, rows in imputed.conflicts.items() if len(rows)},
            changes=self.changes,
        )

    def added_to_row(self, row: RunRow) -> RunRow:
        return replace(row, plan=self.plan.dumps(), m=self.imputed.m)

    def result_rows(self) -> LedgerRows:
        trial = self.imputed.trial if self.has_own_trial else None
        changes = ledger_rows.change_rows(self.changes) if self.changes else []
        return ledger_rows.trial_rows(trial) + ledger_rows.imputation_rows(self.imputed) + changes


def perform(run: RunContext, snapshot: Snapshot, profiled: Profiled, chosen: Chosen) -> Filled:
    dataset, workers = profiled.dataset, run.workers

    def filler_for(options: ImputeOptions, choice: Choice) -> Filler:
        return prepare_filler(dataset, options, choice, workers.report, workers.spread)

    run.release_file()
    filler = filler_for(chosen.options, chosen.choice)
    if run.job.destination.best:
        options = chosen.options.model_copy(update={"best_value": True})
        filler = AlsoBestValues(
            filler, filler_for(options, replace(chosen.choice, trial_is_due=False))
        )
    return fill_snapshot(run, snapshot, profiled, chosen, filler)


def fill_snapshot(
    run: RunContext, snapshot: Snapshot, profiled: Profiled, chosen: Chosen, filler: Filler
) -> Filled:
    dataset, job = profiled.dataset, run.job
    # The sample has a gap in every column that has any.
    columns = dataset.sample.columns.values()
    layout = replace(
        snapshot.tables.layout,
        kind="compact" if job.incremental else job.destination.layout,
        has_best=job.destination.best,
        m=table_count(chosen.options),
        filled=[column.name for column in columns if column.is_filled and column.missing.any()],
    )
    tables = replace(snapshot.tables, layout=layout)
    written = (
        replace(tables, layout=fillable(layout, job.source.key)) if job.incremental else tables
    )
    imputed = filler.combined(snapshot.rows.fill(written, dataset, filler))
    if job.incremental:
        index_store(tables, job.source.key)
    else:
        tables.index_fills()
    return Filled(
        summary=f"{sum(c.filled for c in imputed.columns):,} cells, {imputed.m} times each.",
        events=imputed.events,
        tables=tables,
        imputed=imputed,
        preview=filler.preview(imputed),
        plan=RunPlan.of(imputed, chosen.choice, dataset.plan),
        has_own_trial=chosen.choice.trial is None,
    )
