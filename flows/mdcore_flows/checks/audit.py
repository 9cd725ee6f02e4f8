"""Comparing the stored tables with the snapshot, a span of rows at a time.

The database compares the columns that it can. The others are read back: those that a rule or an
option concerns, and those for whose type its equality may not be exact. DuckDB hands rows over
faster than it compares them, so there all columns are read back.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from mdcore.backend import Bools, Cells, Column, Ints, Table, blanked, find_gaps
from mdcore_connectors.columns import Column as StoredColumn
from mdcore_connectors.queries.completed_cells import CompletedCells, compares_exactly
from mdcore_connectors.storage.layout import BEST
from mdcore_flows.checks.fill_rules import Applicability, Derivation, FillRule
from mdcore_flows.checks.rule_audit import RuleAudit
from mdcore_flows.datasets.frames import for_statistics
from mdcore_flows.datasets.spans import stored_fills
from mdcore_flows.datasets.stored_rows import StoredSpan


@dataclass
class Audit:
    """What a comparison found. Adding the audits of all spans gives that of the whole table."""

    gaps: int
    long_rows: int
    flagged: int
    rows: Counter[int] = field(default_factory=Counter)  # In each table; 0 if any is astray.
    altered: Counter[str] = field(default_factory=Counter)
    unexplained: Counter[str] = field(default_factory=Counter)
    fills: dict[str, list[pl.Series]] = field(default_factory=dict)
    inapplicable: int = 0  # Gaps that other fills excuse, in all the tables together.
    rules: RuleAudit = field(default_factory=RuleAudit)

    def __add__(self, other: "Audit") -> "Audit":
        names = self.fills | other.fills
        return Audit(
            self.gaps + other.gaps,
            self.long_rows + other.long_rows,
            self.flagged + other.flagged,
            self.rows + other.rows,
            self.altered + other.altered,
            self.unexplained + other.unexplained,
            {name: self.fills.get(name, []) + other.fills.get(name, []) for name in names},
            self.inapplicable + other.inapplicable,
            self.rules + other.rules,
        )


def audit_span(
    left: Mapping[str, Ints] | None, rules: Sequence[FillRule], stored: StoredSpan
) -> Audit:
    """`left` has the rows that an event says were left empty.

    Without it, a derived cell may be empty wherever no fill is stored for it.
    """
    tables, span, table = stored.tables, stored.span, stored.table
    to_fill = _gaps(table) if left is not None else _gaps_but_for_underived(stored, best=False)
    for name, empty in (left or {}).items():
        to_fill[name][empty[(empty >= span.start) & (empty < span.stop)] - span.start] = False
    audit = Audit(sum(int(cells.sum()) for cells in to_fill.values()), *tables.count_long(span))
    audit.rules = RuleAudit.of_observed(rules, table)
    in_sql = _compared_in_sql(stored, left or {}, rules)
    read = [name for name in table.columns if name not in in_sql]
    rest = replace(stored, tables=tables.only(read))

    def compare(imputation: int, gaps: Mapping[str, Bools]) -> int:
        rows = [_compare(rest, imputation, gaps, rules, audit)] if read else []
        return min(rows + ([_ask(stored, imputation, in_sql, audit)] if in_sql else []))

    for k in range(1, tables.layout.m + 1):
        audit.rows[k] = compare(k, to_fill)
    if tables.layout.has_best:
        in_long_table, to_fill = audit.inapplicable, _gaps_but_for_underived(stored, best=True)
        audit.rows[BEST] = compare(BEST, to_fill)
        audit.inapplicable = in_long_table
    for name, stored_column in in_sql.items():
        if table.columns[name].role == "category" and to_fill[name].any():
            audit.fills[name] = [CompletedCells(tables, span).distinct_fills(stored_column)]
    return audit


def _compared_in_sql(
    stored: StoredSpan, left: Mapping[str, Ints], rules: Sequence[FillRule]
) -> dict[str, StoredColumn]:
    is_read_back = stored.tables.db.capabilities.reads_cheaply
    return {} if is_read_back else _comparable_in_sql(stored, left, rules)


def _comparable_in_sql(
    stored: StoredSpan, left: Mapping[str, Ints], rules: Sequence[FillRule]
) -> dict[str, StoredColumn]:
    ruled = {name for rule in rules for name in rule.form.columns}

    def is_plain(column: Column) -> bool:
        has_range = column.series.dtype.is_numeric() or column.series.dtype.is_temporal()
        is_special = column.options.missing_values or len(left.get(column.name, ()))
        return not (is_special or column.name in ruled) and (has_range or column.role != "number")

    return {
        column.name: column
        for column in stored.tables.layout.columns
        if compares_exactly(stored.tables.db, column)
        and is_plain(stored.table.columns[column.name])
    }


def _ask(
    stored: StoredSpan, imputation: int, columns: Mapping[str, StoredColumn], audit: Audit
) -> int:
    """As `_compare`, but by SQL. The fills of categories are asked for apart."""
    own = (stored.table.columns[name] for name in columns)
    filled = {
        column.name: column.role for column in own if column.is_filled and column.missing.any()
    }
    ranged = [name for name, role in filled.items() if role != "category"]
    cells = CompletedCells(stored.tables, stored.span)
    rows, found = cells.compare(imputation, list(columns.values()), filled, ranged)
    for name, counts in found.items():
        audit.altered[name] += counts.altered
        audit.unexplained[name] += counts.unfilled
        if name in ranged:
            audit.fills.setdefault(name, []).append(counts.ends)
    return rows


def _gaps(table: Table) -> dict[str, Bools]:
    return {name: column.missing & column.is_filled for name, column in table.columns.items()}


def _gaps_but_for_underived(stored: StoredSpan, best: bool) -> dict[str, Bools]:
    gaps, derived = _gaps(stored.table), stored.table.derived
    fills = stored_fills(stored.tables.only(derived), stored.span, best=best)
    for name in derived:
        gaps[name] &= np.isin(
            np.arange(stored.table.rows), fills[name].rows if name in fills else []
        )
    return gaps


def _compare(
    stored: StoredSpan,
    imputation: int,
    gaps: Mapping[str, Bools],
    rules: Sequence[FillRule],
    audit: Audit,
) -> int:
    """Add one completed table to the audit. Returns its row count, or 0 if rows are astray."""
    tables, whole, snapshot, table = stored.tables, stored.span, stored.snapshot, stored.table
    ruled, done = {name for rule in rules for name in rule.form.columns}, 0
    for chunk in tables.read_completed(imputation, whole):
        span = slice(done, done + chunk.height)
        done += chunk.height
        numbers = chunk.get_column(tables.layout.row_column).to_numpy()
        if done > table.rows or not np.array_equal(
            numbers, np.arange(span.start, done) + whole.start + 1
        ):
            return 0
        values = for_statistics(chunk, tables.layout.columns)
        cells, is_fill = {}, {}
        for name in ruled:
            series, column = values[name].alias(""), table.columns[name]
            is_fill[name] = gaps[name][span] & ~find_gaps(name, series, column.options)
            cells[name] = blanked(series, ~(column.usable[span] | is_fill[name]))
        audit.rules.add_filled(rules, imputation, numbers - 1, cells, is_fill)
        excused = _inapplicable(rules, cells, {n: gaps[n][span] & ~is_fill[n] for n in ruled})
        for name in tables.layout.names:
            column, to_fill = table.columns[name], gaps[name][span]
            differs = chunk[name].alias("").ne_missing(snapshot[name][span].alias("")).to_numpy()
            audit.altered[name] += int(np.count_nonzero(differs & ~to_fill))
            if name in excused:
                audit.inapplicable += int(np.count_nonzero(excused[name]))
                to_fill = to_fill & ~excused[name]
            if to_fill.any():
                _add_fills(audit, column, values[name].alias("").filter(to_fill))
    return done


def _inapplicable(
    rules: Sequence[FillRule], cells: Cells, unfilled: Mapping[str, Bools]
) -> dict[str, Bools]:
    """Those of a completed table's unfilled gaps that do not apply, or are derived from such."""
    excused = {
        form.column: unfilled[form.column] & form.holds(cells).fill_null(False).to_numpy()
        for rule in rules
        if isinstance(form := rule.form, Applicability)
    }
    derivations = [rule.form for rule in rules if isinstance(rule.form, Derivation)]
    has_grown = bool(excused)
    while has_grown:  # A derived column may be the input of another.
        before = sum(map(np.count_nonzero, excused.values()))
        for derived in derivations:
            if causes := [excused[name] for name in derived.columns if name in excused]:
                excused[derived.column] = unfilled[derived.column] & np.any(causes, axis=0)
        has_grown = sum(map(np.count_nonzero, excused.values())) > before
    return excused


def _add_fills(audit: Audit, column: Column, fills: pl.Series) -> None:
    audit.unexplained[column.name] += int(find_gaps(column.name, fills, column.options).sum())
    # A number's least and greatest fill stand for all of them.
    ends = [k for k in (fills.arg_min(), fills.arg_max()) if k is not None]
    kept = fills.unique() if column.role == "category" else fills.gather(ends)
    audit.fills.setdefault(column.name, []).append(kept)
