"""Rebuilding a stored run from its tables and its ledger rows, to pool it or to repeat it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from mdcore import Event, Imputed, InputError
from mdcore.backend import Completed, Dataset, Fills, ImputedColumn, Ints, Table, prepare_filler
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_flows.datasets.frames import as_table
from mdcore_flows.datasets.memory import DATABASE_SHARE, memory_limit
from mdcore_flows.datasets.stored_rows import stored_rows
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.past_runs.history import stored_job
from mdcore_flows.results.run_plan import RunPlan


class StoredRun:
    def __init__(self, destination: Destination, run: RunRow) -> None:
        self._destination, self._run, self._job = destination, run, stored_job(run)
        self._tables = destination.tables(run)
        if not self._tables.layout.m:
            raise InputError(f"Run {run.run_id} stopped before it stored fills. Choose another.")
        destination.db.limit_memory(int(memory_limit(self._job) * DATABASE_SHARE))
        self._plan = RunPlan.loads(run.plan or "")
        self.options = self._plan.options

    def _read(self, frame: pl.DataFrame) -> Table:
        return as_table(frame, self._tables.layout.columns, self._job.columns, self._job.source.key)

    def completed(self) -> Completed:
        rows = stored_rows(self._tables, self.options.batch_rows, Workers())
        sample = Dataset.of(rows.spans(), self._read).sample
        return rows.completed(self._tables, sample, self._imputed(sample))

    def _imputed(self, table: Table) -> Imputed:
        ledger, run = self._destination.ledger, self._run
        keys = ("column_name", "role", "reason", "model", "missing", "filled")
        return Imputed(
            method=run.method or "",
            reason=run.reason or "",
            m=run.m or 0,
            seed=run.seed or 0,
            columns=tuple(
                replace(ImputedColumn(*(row[key] for key in keys)), deduced=row["deduced"] or 0)
                for row in ledger.rows("columns", run.run_id)
            ),
            events=tuple(
                Event(row["code"], row["message"], row["column_name"], row["severity"])
                for row in ledger.rows("events", run.run_id)
            ),
            converged=self._plan.converged,
            settings=self._plan.settings,
            traces=(),
            source=table.frame,
            fills={},
            column_options=self._job.columns,
            options=self.options,
            structure=self._plan.structure,
        )

    def repeat(self) -> tuple[int, int]:
        """Impute the snapshot again by the stored plan. Returns the fills, and how many differ."""
        tables, options = self._tables, self.options
        choice, together = self._plan.choice, self._plan.together
        rows = stored_rows(tables, options.batch_rows, Workers())
        if options.batch_rows:  # Its working tables must not meet another run's pruning.
            RunSeries.of(self._destination, self._run).lock()
        try:
            dataset = Dataset.of(rows.partitions(options.seed or 0, together), self._read)
            counts = [
                _differences(rows.fills_of(tables, index), imputed.fills)
                for index, imputed in enumerate(
                    dataset.map(prepare_filler(dataset, options, choice))
                )
            ]
        finally:
            rows.drop_working_tables()
        return sum(total for total, _ in counts), sum(different for _, different in counts)


def _differences(stored: Mapping[str, Fills], again: Mapping[str, Fills]) -> tuple[int, int]:
    total = different = 0
    for name, cells in stored.items():
        for k in range(len(cells.values)):
            rows, values = _not_empty(cells, k)
            total, same = total + len(values), 0
            if name in again:
                other_rows, others = _not_empty(again[name], k)
                same = int((others == values).sum()) if np.array_equal(rows, other_rows) else 0
            different += len(values) - same
    return total, different


def _not_empty(fills: Fills, index: int) -> tuple[Ints, pl.Series]:
    values = fills.values[index].alias("")
    return fills.rows[values.is_not_null().to_numpy()], values.drop_nulls()
