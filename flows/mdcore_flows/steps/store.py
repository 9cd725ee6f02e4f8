"""Join the snapshot and the fills into the m completed tables, inside the database."""

from dataclasses import dataclass, replace

from mdcore import Imputed
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.impute import Filled
from mdcore_flows.steps.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True)
class Stored(StepRecord):
    tables: RunTables
    imputed: Imputed

    def added_to_row(self, row: RunRow) -> RunRow:
        return replace(row, layout=self.tables.layout.dumps())

    def column_rows(self) -> LedgerRows:
        return ledger_rows.column_rows(self.imputed, self.tables.layout)


def perform(run: RunContext, snapshot: Snapshot, filled: Filled) -> Stored:
    tables, m = filled.tables, filled.imputed.m
    snapshot.rows.drop_working_tables()
    built = snapshot.rows.build_at_once(tables, filled.imputed)
    for imputation in (k for k in tables.layout.imputations if k not in built):
        run.progress("store", imputation / (m + 1))
        tables.build_completed(imputation, snapshot.rows.span_rows)
    summary = f"{m} completed {'views' if tables.layout.kind == 'compact' else 'tables'}."
    return Stored(summary=summary, tables=tables, imputed=filled.imputed)
