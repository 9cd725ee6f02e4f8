"""Comparing the stored tables with the snapshot, a span of rows at a time.

Cells are compared here in their exact types, since pandas would round a wide integer or decimal.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.backend import Bools, Ints, find_gaps
from mdcore_flows.datasets.frames import for_statistics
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
        )


def audit_span(left: Mapping[str, Ints], stored: StoredSpan) -> Audit:
    """`left` has the rows that an event says were left empty."""
    tables, span, table = stored.tables, stored.span, stored.table
    to_fill = {name: column.missing & column.is_filled for name, column in table.columns.items()}
    for name, empty in left.items():
        to_fill[name][empty[(empty >= span.start) & (empty < span.stop)] - span.start] = False
    audit = Audit(sum(int(cells.sum()) for cells in to_fill.values()), *tables.count_long(span))
    for k in range(1, tables.layout.m + 1):
        audit.rows[k] = _compare(stored, k, to_fill, audit)
    return audit


def _compare(stored: StoredSpan, imputation: int, gaps: Mapping[str, Bools], audit: Audit) -> int:
    """Add one completed table to the audit. Returns its row count, or 0 if rows are astray."""
    tables, whole, snapshot, table = stored.tables, stored.span, stored.snapshot, stored.table
    done = 0
    for chunk in tables.read_completed(imputation, whole):
        span = slice(done, done + chunk.height)
        done += chunk.height
        numbers = chunk.get_column(tables.layout.row_column).to_numpy()
        if done > table.rows or not np.array_equal(
            numbers, np.arange(span.start, done) + whole.start + 1
        ):
            return 0
        values = for_statistics(chunk, tables.layout.columns)
        for name, column in table.columns.items():
            to_fill = gaps[name][span]
            differs = chunk[name].alias("").ne_missing(snapshot[name][span].alias("")).to_numpy()
            audit.altered[name] += int(np.count_nonzero(differs & ~to_fill))
            if to_fill.any():
                fills = values[name].alias("").filter(to_fill)
                audit.unexplained[name] += int(find_gaps(name, fills, column.options).sum())
                # A number's least and greatest fill stand for all of them.
                ends = [k for k in (fills.arg_min(), fills.arg_max()) if k is not None]
                kept = fills.unique() if column.role == "category" else fills.gather(ends)
                audit.fills.setdefault(name, []).append(kept)
    return done
