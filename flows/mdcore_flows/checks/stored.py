"""Checks on what was stored, read back from the database.

Cells are compared here in their exact types, since pandas would round a wide integer or decimal.
Great Expectations judges the counts, and the stored fills themselves.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.events import listed
from mdcore.numeric.arrays import Bools, Ints
from mdcore.table.columns import Column, Table, find_gaps
from mdcore_connectors.storage.run_tables import RunTables, Span
from mdcore_flows.checks.gate import Rule, between
from mdcore_flows.frames import for_statistics


@dataclass
class _Audit:
    rows: list[int]  # For each table, those in their right place.
    altered: Counter[str] = field(default_factory=Counter)
    unexplained: Counter[str] = field(default_factory=Counter)
    fills: dict[str, list[pl.Series]] = field(default_factory=dict)


def stored_rules(
    tables: RunTables,
    table: Table,
    parts: Iterable[tuple[Span, pl.DataFrame, Table]],
    left: Mapping[str, Ints],
) -> list[Rule]:
    """`parts` cover the snapshot. `left` has the rows that an event says were left empty."""
    m, rows = tables.layout.m, tables.layout.rows
    audit, gaps, long_rows, flagged = _Audit([0] * m), 0, 0, 0
    for span, snapshot, part in parts:
        to_fill = {name: column.missing & column.is_filled for name, column in part.columns.items()}
        for name, empty in left.items():
            to_fill[name][empty[(empty >= span.start) & (empty < span.stop)] - span.start] = False
        for k in range(m):
            audit.rows[k] += _compare(tables, k + 1, span, snapshot, part, to_fill, audit)
        gaps += sum(int(cells.sum()) for cells in to_fill.values())
        long_rows, flagged = np.add((long_rows, flagged), tables.count_long(span)).tolist()
    changed = listed(name for name, count in audit.altered.items() if count)
    unfilled = listed(name for name, count in audit.unexplained.items() if count)
    rules = [
        between(
            "row_count",
            f"Each completed table has the source's {rows:,} rows",
            audit.rows,
            rows,
            rows,
        ),
        between(
            "long_row_count",
            f"The long table has {m * rows:,} rows",
            [long_rows],
            m * rows,
            m * rows,
        ),
        between(
            "flags",
            "The long table flags as many cells as were filled",
            [flagged],
            m * gaps,
            m * gaps,
        ),
        between(
            "observed_unchanged",
            "No observed cell changed",
            [sum(audit.altered.values())],
            0,
            0,
            finding=f"Observed cells changed in {changed}",
        ),
        between(
            "no_gap_left",
            "No gap is left without a reason",
            [sum(audit.unexplained.values())],
            0,
            0,
            finding=f"Gaps are left in {unfilled}",
        ),
    ]
    solved = table.expression_inputs
    for name, found in audit.fills.items():
        column, fills = table.columns[name], pl.concat(found).unique()
        if column.role == "category" and not (name in solved and fills.dtype.is_numeric()):
            rules.append(_levels_rule(column, fills))
        elif fills.dtype.is_numeric() or fills.dtype.is_temporal():
            rules.append(_bounds_rule(column, fills))
    return rules


def _compare(
    tables: RunTables,
    imputation: int,
    whole: Span,
    snapshot: pl.DataFrame,
    table: Table,
    gaps: Mapping[str, Bools],
    audit: _Audit,
) -> int:
    """Add one completed table to the audit. Returns its row count, or -1 if rows are astray."""
    done = 0
    for batch in tables.read_completed(imputation, whole):
        span = slice(done, done + batch.height)
        done += batch.height
        numbers = batch.get_column(tables.layout.row_column).to_numpy()
        if done > table.rows or not np.array_equal(
            numbers, np.arange(span.start, done) + whole.start + 1
        ):
            return -1
        values = for_statistics(batch, tables.layout.columns)
        for name, column in table.columns.items():
            to_fill = gaps[name][span]
            differs = batch[name].alias("").ne_missing(snapshot[name][span].alias("")).to_numpy()
            audit.altered[name] += int(np.count_nonzero(differs & ~to_fill))
            if to_fill.any():
                fills = values[name].alias("").filter(to_fill)
                audit.unexplained[name] += int(find_gaps(name, fills, column.options).sum())
                # A number's least and greatest fill stand for all of them.
                ends = [k for k in (fills.arg_min(), fills.arg_max()) if k is not None]
                kept = fills.unique() if column.role == "category" else fills.gather(ends)
                audit.fills.setdefault(name, []).append(kept)
    return done


def _levels_rule(column: Column, fills: pl.Series) -> Rule:
    is_new = ~fills.is_in(column.observed.unique().implode())
    statement = f"Every fill of {column.name} is a level that was observed"
    return between("fills_valid", statement, is_new.drop_nulls(), 0, 0, column=column.name)


def _bounds_rule(column: Column, fills: pl.Series) -> Rule:
    name, options = column.name, column.options
    ends = [
        -sys.float_info.max if options.min is None else max(options.min, -sys.float_info.max),
        sys.float_info.max if options.max is None else min(options.max, sys.float_info.max),
    ]
    if fills.dtype == pl.Float32:
        ends = (
            np.clip(ends, np.finfo("float32").min, np.finfo("float32").max)
            .astype("float32")
            .tolist()
        )
    statement = f"Every fill of {name} is finite and inside its bounds"
    values = fills.to_physical() if fills.dtype.is_temporal() else fills
    return between("fills_valid", statement, values, ends[0], ends[1], column=name)
