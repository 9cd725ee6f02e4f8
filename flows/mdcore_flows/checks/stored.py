"""Rules for the stored tables: their counts must be right, and their fills must be valid."""

import sys
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from mdcore.backend import Column, Dependency, Table, listed, structure_words
from mdcore_connectors.storage.layout import Layout
from mdcore_flows.checks.audit import Audit
from mdcore_flows.checks.fill_rules import FillRule
from mdcore_flows.checks.gate import Rule, between


def stored_rules(
    audit: Audit, layout: Layout, table: Table, kept: Sequence[FillRule], is_whole: bool = True
) -> list[Rule]:
    """Unless `is_whole`, the layout counts only the rows that an incremental run filled."""
    m, rows = layout.m, layout.rows
    whose = "the source's" if is_whole else "the run's own"
    filled = m * audit.gaps - audit.inapplicable
    changed = listed(name for name, count in audit.altered.items() if count)
    unfilled = listed(name for name, count in audit.unexplained.items() if count)
    rules = [
        between(
            "row_count",
            f"Each completed table has {whose} {rows:,} rows",
            [audit.rows[k] for k in layout.imputations],
            rows,
            rows,
        ),
        between(
            "long_row_count",
            f"The long table has {m * rows:,} rows" + " of the run's own" * (not is_whole),
            [audit.long_rows],
            m * rows,
            m * rows,
        ),
        between(
            "flags",
            "The long table flags as many cells as were filled",
            [audit.flagged],
            filled,
            filled,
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
    rules += _fills_keep_rules(audit, kept)
    # Arithmetic may give a number that no row shows, even in a column of few values.
    within_rows = (rule.form for rule in kept if not isinstance(rule.form, Dependency))
    solved = {name for form in within_rows for name in form.columns}
    for name, found in audit.fills.items():
        column, fills = table.columns[name], pl.concat(found).unique()
        if column.role == "category" and not (name in solved and fills.dtype.is_numeric()):
            rules.append(_levels_rule(column, fills))
        elif fills.dtype.is_numeric() or fills.dtype.is_temporal():
            rules.append(_bounds_rule(column, fills))
    return rules


def _fills_keep_rules(audit: Audit, kept: Sequence[FillRule]) -> Iterator[Rule]:
    if not kept:
        return
    counts = [audit.rules.count_broken(place) for place in range(len(kept))]
    rows = structure_words.counted(sum(counts), "row")
    broken = (rule.label for rule, count in zip(kept, counts, strict=True) if count)
    yield between(
        "fills_keep_rules",
        "No fill breaks a rule",
        [sum(counts)],
        0,
        0,
        finding=f"Fills break {listed(broken, 3, '; ')}, in {rows} of the completed tables",
    )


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
