"""Profile, fill and store only the rows that changed, or whose evidence did."""

from dataclasses import dataclass, replace

import numpy as np

from mdcore.backend import Dataset, FramePartitions, Together, Trial, profile_table, renumbered
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.run_series import parts_in_use
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.stored_model import write_model
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.datasets.frames import fill_frames, sets_of_fills
from mdcore_flows.results.run_plan import RunPlan
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.steps.impute import Filled
from mdcore_flows.steps.incremental.compare import Continuation
from mdcore_flows.steps.own_suites import source_suite_checks
from mdcore_flows.steps.profile import Profiled, checked_profile, learned_grouping
from mdcore_flows.steps.store import Stored
from mdcore_flows.steps.watching import counter_of, watch
from mdcore_flows.upkeep import stale_fills
from mdcore_flows.upkeep.fill_counts import count_fills, gaps_now
from mdcore_flows.upkeep.own_rows import draw_own_rows

# What else a profile warns of may only seem so in a few rows.
_TELLING_EVENTS = ("disguised_gaps", "infinite_values")


@dataclass(frozen=True, kw_only=True)
class ChangesFilled(Filled):
    """Its `imputed` counts the whole table's cells, and has the fills of the run's own rows."""

    tables: VersionTables

    def added_to_result(self, result: RunResult) -> RunResult:
        own, result = self.imputed, super().added_to_result(result)
        return replace(result, method=own.method, reason=own.reason, seed=own.seed)

    def added_to_row(self, row: RunRow) -> RunRow:
        own, row = self.imputed, super().added_to_row(row)
        return replace(row, method=own.method, reason=own.reason, seed=own.seed)


def profile(run: RunContext, going_on: Continuation) -> Profiled:
    night, rows = going_on.night, going_on.night.tables.layout.rows
    found = profile_table(night.arrived, structure=going_on.structure)
    found = replace(found, events=tuple(e for e in found.events if e.code in _TELLING_EVENTS))
    gaps = gaps_now(going_on.base.columns, night)
    columns = tuple(
        replace(c, missing=gaps[c.name], missing_share=gaps[c.name] / max(rows, 1))
        for c in found.columns
    )
    dataset = Dataset(FramePartitions.of(night.arrived.frame), night.arrived)
    whole = replace(found, rows=rows, columns=columns)
    grouping = learned_grouping(run.job, going_on.model.sample, going_on.structure)
    watched = watch(run, counter_of(run, night.tables), grouping)
    suite = source_suite_checks(run, night.tables)
    return checked_profile(run, dataset, found, whole, watched, suite)


def fill(
    run: RunContext, going_on: Continuation, profiled: Profiled, trial: Trial | None
) -> ChangesFilled:
    base, night, model = going_on.base, going_on.night, going_on.model
    version_log.undo_filling(tables := night.tables)
    against_rules = stale_fills.against_rules(night, model.structure, base.plan.structure)
    neighbours = np.setdiff1d(stale_fills.beside_new_neighbours(night, model), against_rules)
    tables = version_log.renew(tables, against_rules, "rule")
    tables = version_log.renew(tables, neighbours, "neighbour")
    while len((drawn := draw_own_rows(tables, night.reader, model, night.tallies)).overruled):
        tables = version_log.renew(tables, drawn.overruled, "rule")

    has_fills = {
        *tables.layout.filled,
        *(n for _, own in sets_of_fills(drawn.imputed) for n in own),
    }
    layout = replace(
        tables.layout, filled=[name for name in tables.layout.names if name in has_fills]
    )
    tables, numbered = tables.with_layout(layout), renumbered(drawn.imputed, drawn.table.numbers)
    frames = fill_frames(numbered, version_log.fillable(layout, tables.versions.key))
    version_log.add_fills(
        tables, frames, {text: rows + 1 for text, rows in numbered.conflicts.items()}
    )

    if going_on.refit:
        gaps = {column.name: column.missing for column in profiled.gaps.columns}
    else:
        gaps = gaps_now(base.columns, night)
    columns, changes = count_fills(base.columns, gaps, night, tables, drawn)
    imputed = replace(numbered, columns=columns, trial=trial)
    uses_context = model.content.model.uses_context
    return ChangesFilled(
        summary=changes.sentences()[1],
        events=imputed.events,
        tables=tables,
        imputed=imputed,
        preview=replace(drawn.imputed, trial=trial),
        plan=RunPlan(
            model.options,
            {},
            imputed.converged,
            going_on.structure,
            uses_context,
            Together(),
            {},
            going_on.age,
        ),
        has_own_trial=False,
        changes=replace(changes, refit_reason=going_on.refit),
    )


def store(run: RunContext, filled: ChangesFilled, new_model: bytes | None) -> Stored:
    tables = filled.tables
    tables.store.drop(run.id, keeping=parts_in_use(run.id, [tables]))
    if new_model:
        write_model(tables.store, run.id, new_model)
    tables.create_imputations()
    tables.build_views()
    return Stored(
        summary=f"{tables.layout.m} completed views.", tables=tables, imputed=filled.imputed
    )
