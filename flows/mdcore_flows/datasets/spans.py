"""A stored run's rows and fills, read back a span of rows at a time."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore import Imputed
from mdcore.backend import (
    Completed,
    Fills,
    Ints,
    Part,
    Partition,
    Partitioning,
    Table,
    united,
    with_cells,
)
from mdcore_connectors.sql import Expression
from mdcore_connectors.storage.layout import BEST
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_flows.datasets.frames import for_statistics
from mdcore_flows.datasets.workers import Workers

_T = TypeVar("_T")


def stored_fills(
    tables: RunTables, span: Span | None = None, also: Expression | None = None, best: bool = False
) -> dict[str, Fills]:
    """Rows count from the span's start. A fill is null in an imputation that left it empty."""
    layout = tables.layout
    if not layout.filled:
        return {}
    rows: dict[str, list[Ints]] = {name: [] for name in layout.filled}
    values: dict[str, list[pl.Series]] = {name: [] for name in layout.filled}
    for k in [BEST] if best else range(1, layout.m + 1):
        frame = for_statistics(tables.read_fills(k, span, also), layout.columns)
        numbers = frame.get_column(layout.row_column).to_numpy() - 1 - (span.start if span else 0)
        for name in layout.filled:
            column = frame.get_column(name).alias("")
            rows[name].append(numbers[column.is_not_null().to_numpy()])
            values[name].append(column.drop_nulls())
    return {name: _aligned(rows[name], values[name]) for name in layout.filled}


def partly_deduced(imputed: Imputed) -> list[str]:
    return [column.name for column in imputed.columns if column.deduced]


def fills_to_pool(
    tables: RunTables, deduced: Collection[str], span: Span | None = None
) -> dict[str, Fills]:
    """With their deduced cells marked, which a sensitivity analysis must not move."""
    fills = stored_fills(tables, span)
    if fills.keys().isdisjoint(deduced):
        return fills
    chunks = list(tables.read_deduced(span))
    by_rule = pl.concat(chunks).group_by("column_name", "rule_text") if chunks else ()
    for (name, rule), cells in by_rule:
        if name in fills:
            rows = cells["_row"].to_numpy() - 1 - (span.start if span else 0)
            fills[name] = replace(fills[name], deduced={**fills[name].deduced, rule: rows})
    return fills


def _aligned(rows: Sequence[Ints], values: Sequence[pl.Series]) -> Fills:
    """From each imputation's own rows and values."""
    if all(np.array_equal(own, rows[0]) for own in rows[1:]):
        return Fills(rows[0], tuple(values))
    every = united(rows)
    spread = (
        with_cells(cells.clear(len(every)), np.searchsorted(every, own), cells)
        for own, cells in zip(rows, values, strict=True)
    )
    return Fills(every, tuple(spread))


def stored_table(tables: RunTables, sample: Table, span: Span) -> tuple[pl.DataFrame, Table]:
    """The span as it is stored, and with the sample's roles."""
    snapshot = tables.read_snapshot(span)
    return snapshot, sample.like(for_statistics(snapshot, tables.layout.columns))


def in_spans(
    tables: RunTables, imputed: Imputed, sample: Table, rows: int, workers: Workers
) -> Completed:
    spans, deduced = tables.spans(rows), partly_deduced(imputed)

    def only(names: Sequence[str]) -> RunTables:
        return tables.only({*names, *sample.expression_inputs, *sample.derived})

    def parts(names: Sequence[str]) -> Iterator[Part]:
        read = partial(_part, sample, deduced, only(names))
        return workers.counted(map(read, spans), len(spans))

    def remote(work: Callable[[Part], _T], names: Sequence[str]) -> Iterator[_T]:
        read = partial(_part, sample, deduced)
        return workers.map(only(names), lambda own, span: work(read(own, span)), spans)

    can_spread = workers.reach(tables)
    return Completed(imputed, sample, parts, tables.layout.rows, remote if can_spread else None)


def _part(sample: Table, deduced: Collection[str], tables: RunTables, span: Span) -> Part:
    return stored_table(tables, sample, span)[1], fills_to_pool(tables, deduced, span)


@dataclass(frozen=True)
class SpanPartitions:
    """Spans as partitions. They are not random, but they can show each column's levels."""

    tables: RunTables
    size: int

    @property
    def plan(self) -> Partitioning:
        return Partitioning(self.tables.layout.rows, len(self.tables.spans(self.size)))

    def read(self, index: int) -> Partition:
        span, columns = self.tables.spans(self.size)[index], self.tables.layout.columns
        frame = for_statistics(self.tables.read_snapshot(span), columns)
        return Partition(index, frame, np.arange(span.start, span.stop))

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        return (work(self.read(index)) for index in range(self.plan.count))
