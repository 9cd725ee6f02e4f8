"""Checks on what was stored, read back from the database.

Cells are compared here in their exact types, since pandas would round a wide integer or decimal.
Great Expectations judges the counts, and the stored fills themselves.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.events import listed
from mdcore.numeric.arrays import Bools, Ints
from mdcore.table.columns import Column, Table, find_gaps
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.gate import Check, Rule, validate
from mdcore_flows.frames import for_statistics


@dataclass
class _Audit:
    rows: list[int] = field(default_factory=list)  # For each table, those in their right place.
    altered: dict[str, int] = field(default_factory=dict)
    unexplained: dict[str, int] = field(default_factory=dict)
    fills: dict[str, list[pl.Series]] = field(default_factory=dict)


def check_stored(
    tables: RunTables, snapshot: pl.DataFrame, table: Table, left: Mapping[str, Ints]
) -> list[Check]:
    """`left` has the rows of each column that an event says were left empty."""
    to_fill = {name: column.missing & column.is_filled for name, column in table.columns.items()}
    for name, rows_left in left.items():
        to_fill[name][rows_left] = False
    audit = _Audit(
        altered=dict.fromkeys(table.columns, 0), unexplained=dict.fromkeys(table.columns, 0)
    )
    for imputation in range(1, tables.layout.m + 1):
        audit.rows.append(_compare(tables, imputation, snapshot, table, to_fill, audit))
    m, rows = tables.layout.m, table.rows
    gaps = sum(int(cells.sum()) for cells in to_fill.values())
    long_rows, flagged = tables.count_long()
    data = {
        "rows": pl.Series(audit.rows),
        "long_rows": pl.Series([long_rows]),
        "flagged": pl.Series([flagged]),
        "altered": pl.Series(list(audit.altered.values())),
        "unexplained": pl.Series(list(audit.unexplained.values())),
    }
    changed = listed(name for name, count in audit.altered.items() if count)
    empty = listed(name for name, count in audit.unexplained.items() if count)
    rules = [
        _equals("row_count", "rows", rows, f"Each completed table has the source's {rows:,} rows"),
        _equals("long_row_count", "long_rows", m * rows, f"The long table has {m * rows:,} rows"),
        _equals("flags", "flagged", m * gaps, "The long table flags as many cells as were filled"),
        _equals(
            "observed_unchanged",
            "altered",
            0,
            "No observed cell changed",
            f"Observed cells changed in {changed}",
        ),
        _equals(
            "no_gap_left",
            "unexplained",
            0,
            "No gap is left without a reason",
            f"Gaps are left in {empty}",
        ),
    ]
    solved = {name for name in table.derivation_inputs if snapshot[name].dtype.is_numeric()}
    for position, (name, parts) in enumerate(audit.fills.items()):
        if table.columns[name].role == "derived" and not parts[0].dtype.is_numeric():
            continue
        label = f"fills_{position}"
        data[label], rule = _validity(table.columns[name], pl.concat(parts), label, name in solved)
        rules.append(rule)
    longest = max(map(len, data.values()))
    padded = [s.extend_constant(None, longest - len(s)).alias(label) for label, s in data.items()]
    return validate(pl.DataFrame(padded), rules)


def _equals(name: str, label: str, value: int, statement: str, finding: str = "") -> Rule:
    arguments = {"column": label, "min_value": value, "max_value": value}
    return Rule(name, statement, "ExpectColumnValuesToBeBetween", arguments, finding)


def _compare(
    tables: RunTables,
    imputation: int,
    snapshot: pl.DataFrame,
    table: Table,
    gaps: Mapping[str, Bools],
    audit: _Audit,
) -> int:
    """Add one completed table to the audit. Returns its row count, or -1 if rows are astray."""
    done = 0
    for batch in tables.read_completed(imputation):
        span = slice(done, done + batch.height)
        done += batch.height
        numbers = batch.get_column(tables.layout.row_column).to_numpy()
        if done > table.rows or not np.array_equal(numbers, np.arange(span.start, done) + 1):
            return -1
        values = for_statistics(batch, tables.layout.columns)
        for name, column in table.columns.items():
            to_fill = gaps[name][span]
            differs = batch[name].alias("").ne_missing(snapshot[name][span].alias("")).to_numpy()
            audit.altered[name] += int(np.count_nonzero(differs & ~to_fill))
            if to_fill.any():
                fills = values[name].alias("").filter(to_fill)
                audit.unexplained[name] += int(find_gaps(name, fills, column.options).sum())
                audit.fills.setdefault(name, []).append(fills.unique())
    return done


def _validity(
    column: Column, fills: pl.Series, label: str, is_solved: bool
) -> tuple[pl.Series, Rule]:
    name, options = column.name, column.options
    if column.role == "category" and not is_solved:
        levels = column.observed.unique().cast(pl.String).to_list()
        arguments = {"column": label, "value_set": levels}
        statement = f"Every fill of {name} is a level that was observed"
        rule = Rule("fills_valid", statement, "ExpectColumnValuesToBeInSet", arguments, column=name)
        return fills.unique().cast(pl.String), rule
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
    bounds = {"column": label, "min_value": ends[0], "max_value": ends[1]}
    statement = f"Every fill of {name} is finite and inside its bounds"
    rule = Rule("fills_valid", statement, "ExpectColumnValuesToBeBetween", bounds, column=name)
    return (fills.to_physical() if fills.dtype.is_temporal() else fills).cast(pl.Float64), rule
