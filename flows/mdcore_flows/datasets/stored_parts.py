"""A stored run's rows and fills, read back a span of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore import Imputed
from mdcore.backend import Batch, Completed, Fills, Part, Table
from mdcore_connectors.sql import Expression
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_flows.datasets.frames import for_statistics
from mdcore_flows.datasets.workers import Workers

_T = TypeVar("_T")


def stored_fills(
    tables: RunTables, span: Span | None = None, also: Expression | None = None
) -> dict[str, Fills]:
    """Rows count from the span's start."""
    layout = tables.layout
    if not layout.filled:
        return {}
    rows: dict[str, np.ndarray] = {}
    values: dict[str, list[pl.Series]] = {name: [] for name in layout.filled}
    for k in range(1, layout.m + 1):
        frame = for_statistics(tables.read_fills(k, span, also), layout.columns)
        numbers = frame.get_column(layout.row_column).to_numpy() - 1 - (span.start if span else 0)
        for name in layout.filled:
            column = frame.get_column(name).alias("")
            rows[name] = numbers[column.is_not_null().to_numpy()]
            values[name].append(column.drop_nulls())
    return {name: Fills(rows[name], tuple(values[name])) for name in layout.filled}


def stored_table(tables: RunTables, reference: Table, span: Span) -> tuple[pl.DataFrame, Table]:
    """The span as it is stored, and with the reference's roles."""
    snapshot = tables.read_snapshot(span)
    return snapshot, reference.like(for_statistics(snapshot, tables.layout.columns))


def in_spans(
    tables: RunTables, imputed: Imputed, reference: Table, rows: int, workers: Workers
) -> Completed:
    spans = tables.spans(rows)

    def only(names: Sequence[str]) -> RunTables:
        return tables.only({*names, *reference.expression_inputs, *reference.derived})

    def parts(names: Sequence[str]) -> Iterator[Part]:
        read = partial(_part, reference, only(names))
        return workers.counted(map(read, spans), len(spans))

    def remote(work: Callable[[Part], _T], names: Sequence[str]) -> Iterator[_T]:
        return workers.map(only(names), lambda own, span: work(_part(reference, own, span)), spans)

    can_spread = workers.reach(tables)
    return Completed(imputed, reference, parts, tables.layout.rows, remote if can_spread else None)


def _part(reference: Table, tables: RunTables, span: Span) -> Part:
    return stored_table(tables, reference, span)[1], stored_fills(tables, span)


@dataclass(frozen=True)
class SpanBatches:
    """Batches that are not random, and need no table of their own. They can show the levels."""

    tables: RunTables
    rows: int

    @property
    def count(self) -> int:
        return len(self.tables.spans(self.rows))

    def read(self, index: int) -> Batch:
        span, columns = self.tables.spans(self.rows)[index], self.tables.layout.columns
        frame = for_statistics(self.tables.read_snapshot(span), columns)
        return Batch(index, frame, np.arange(span.start, span.stop))

    def map(self, work: Callable[[Batch], _T]) -> Iterator[_T]:
        return (work(self.read(index)) for index in range(self.count))
