"""Rebuilding a stored run from its tables and its ledger rows, to pool it or to repeat it."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from mdcore import Event, Imputed, ImputeOptions, InputError
from mdcore.backend import (
    Choice,
    Completed,
    Filler,
    Fills,
    ImputedColumn,
    Table,
    batch_count,
    impute_batches,
    impute_table,
    parse_options,
    reference_table,
    without_values,
)
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_flows.datasets.frames import as_table
from mdcore_flows.datasets.memory import DATABASE_SHARE, memory_limit
from mdcore_flows.datasets.stored_batches import StoredBatches
from mdcore_flows.datasets.stored_parts import SpanBatches, in_spans, stored_fills
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.past_runs.history import stored_job


class StoredRun:
    def __init__(self, destination: Destination, run: RunRow) -> None:
        self._destination, self._run, self._job = destination, run, stored_job(run)
        self._tables = destination.tables(run)
        if not self._tables.layout.m:
            raise InputError(f"Run {run.run_id} stopped before it stored fills. Choose another.")
        destination.db.limit_memory(int(memory_limit(self._job) * DATABASE_SHARE))
        self._plan = json.loads(run.plan or "")
        self.options = parse_options(ImputeOptions, self._plan["options"])

    def _read(self, frame: pl.DataFrame) -> Table:
        return as_table(frame, self._tables.layout.columns, self._job.columns, self._job.source.key)

    def completed(self) -> Completed:
        tables = self._tables
        if batch_rows := self.options.batch_rows:
            table = reference_table(SpanBatches(tables, batch_rows), self._read)
            return in_spans(tables, self._imputed(table, {}), table, batch_rows, Workers())
        table = self._read(tables.read_snapshot())
        return Completed.in_memory(self._imputed(table, stored_fills(tables)), table)

    def _imputed(self, table: Table, fills: Mapping[str, Fills]) -> Imputed:
        ledger, run = self._destination.ledger, self._run
        keys = ("column_name", "role", "reason", "model", "missing", "filled")
        return Imputed(
            method=run.method or "",
            reason=run.reason or "",
            m=run.m or 0,
            seed=run.seed or 0,
            columns=tuple(
                ImputedColumn(*(row[key] for key in keys))
                for row in ledger.rows("columns", run.run_id)
            ),
            events=tuple(
                Event(row["code"], row["message"], row["column_name"], row["severity"])
                for row in ledger.rows("events", run.run_id)
            ),
            converged=self._plan["converged"],
            settings=self._plan["settings"],
            traces=(),
            source=table.frame,
            fills=fills,
            column_options=self._job.columns,
            options=self.options,
        )

    def repeat(self) -> tuple[int, int]:
        """Impute the snapshot again by the stored plan. Returns the fills, and how many differ."""
        tables, options = self._tables, self.options
        choice = Choice(options.method, "", options.model)
        if not options.batch_rows:
            again = impute_table(self._read(tables.read_snapshot()), options, choice).fills
            return _differences(stored_fills(tables), again)
        RunSeries.of(self._destination, self._run).lock()
        batches = StoredBatches(tables, batch_count(tables.layout.rows, options.batch_rows))
        counts = np.zeros(2, dtype=np.int64)

        def compare(filler: Filler) -> Iterator[Imputed]:
            for index, imputed in enumerate(batches.map(filler)):
                stored = stored_fills(tables, also=BatchTables(tables).holds(index))
                counts[:] += _differences(stored, imputed.fills)
                yield without_values(imputed)

        try:
            batches.deal(options.seed or 0)
            reference = reference_table(batches, self._read)
            impute_batches(batches, reference, options, choice, lambda _: None, compare)
        finally:
            BatchTables(tables).drop()
        return int(counts[0]), int(counts[1])


def _differences(stored: Mapping[str, Fills], again: Mapping[str, Fills]) -> tuple[int, int]:
    total = different = 0
    for name, cells in stored.items():
        same_cells = name in again and np.array_equal(again[name].rows, cells.rows)
        for k, values in enumerate(cells.values):
            total += len(values)
            same = (again[name].values[k].alias("") == values).sum() if same_cells else 0
            different += len(values) - int(same)
    return total, different
