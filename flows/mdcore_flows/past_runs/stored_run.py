"""Rebuilding a stored run from its tables and its ledger rows, to pool it or to repeat it."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from mdcore import Event, Imputed, InputError
from mdcore.backend import Completed, Dataset, Fills, Ints, Table, model_filler, prepare_filler
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_connectors.storage.run_tables import Span
from mdcore_connectors.storage.versions.related_rows import drop_lists
from mdcore_flows.datasets.frames import as_table
from mdcore_flows.datasets.memory import DATABASE_SHARE, batch_rows_for, memory_limit
from mdcore_flows.datasets.spans import stored_fills
from mdcore_flows.datasets.stored_rows import stored_rows
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.results.run_plan import RunPlan
from mdcore_flows.upkeep.base_run import BaseRun, stored_columns, stored_job
from mdcore_flows.upkeep.own_rows import draw_own_rows
from mdcore_flows.upkeep.row_reader import Reader

_ROWS_TO_SIZE = 2000


class StoredRun:
    def __init__(self, destination: Destination, run: RunRow) -> None:
        self._destination, self._run, self._job = destination, run, stored_job(run)
        self._tables = destination.tables(run)
        if not (self._tables.layout.m and run.plan):
            raise InputError(f"Run {run.run_id} stopped before it stored fills. Choose another.")
        destination.db.limit_memory(int(memory_limit(self._job) * DATABASE_SHARE))
        self._plan = RunPlan.loads(run.plan)
        self.options = self._plan.options

    def _read(self, frame: pl.DataFrame) -> Table:
        return as_table(frame, self._tables.layout.columns, self._job.columns, self._job.source.key)

    def completed(self) -> Completed:
        tables, size = self._tables, self.options.batch_rows
        if tables.layout.versions:  # It may have outgrown memory since its model was fitted.
            first_rows = tables.read_snapshot(Span(min(tables.layout.rows, _ROWS_TO_SIZE)))
            size = batch_rows_for(self._job, tables.layout.rows, first_rows)
        rows = stored_rows(tables, size, Workers())
        sample = Dataset.of(rows.spans(), self._read).sample
        return rows.completed(self._tables, sample, self._imputed(sample))

    def _imputed(self, table: Table) -> Imputed:
        ledger, run = self._destination.ledger, self._run
        return Imputed(
            method=run.method or "",
            reason=run.reason or "",
            m=run.m or 0,
            seed=run.seed or 0,
            columns=stored_columns(ledger, run.run_id),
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

    @property
    def writes_to_repeat(self) -> bool:
        return bool(self.options.batch_rows or self._tables.layout.versions)

    def repeat(self) -> tuple[int, int]:
        """Draw the run's own fills again. Returns how many there are, and how many differ."""
        if self.writes_to_repeat:  # Its working tables must not meet another run's pruning.
            RunSeries.of(self._destination, self._run).lock()
        base = BaseRun.of(self._destination, self._run)
        if base and base.tables.versions.first_row > 1:
            return _repeat_own_rows(base)
        tables, options = self._tables, self.options
        choice, together = self._plan.choice, self._plan.together
        rows = stored_rows(tables, options.batch_rows, Workers())
        try:
            dataset = Dataset.of(rows.partitions(options.seed or 0, together), self._read)
            filler = (
                model_filler(dataset, base.model)
                if base
                else prepare_filler(dataset, options, choice)
            )
            counts = [
                _differences(rows.fills_of(tables, index), imputed.fills)
                for index, imputed in enumerate(dataset.map(filler))
            ]
        finally:
            rows.drop_working_tables()
        return sum(total for total, _ in counts), sum(different for _, different in counts)


def _repeat_own_rows(run: BaseRun) -> tuple[int, int]:
    tables, model = run.tables, run.model
    reader = Reader.of(tables.layout.columns, run.job.columns, run.columns)
    try:
        drawn = draw_own_rows(tables, reader, model, reader.count_keys(tables, model.structure))
    finally:
        drop_lists(tables)
    return _differences(stored_fills(tables.own_rows()), drawn.imputed.fills)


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
