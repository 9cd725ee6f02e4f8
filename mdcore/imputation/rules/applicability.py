"""Gaps that stay empty because other fills make their column not applicable."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import polars as pl

from mdcore.data.columns import Table, blanked
from mdcore.data.expressions import Expression
from mdcore.events import EventLog
from mdcore.imputation.result import Fills
from mdcore.numeric.arrays import Bools


def conditions(table: Table) -> dict[str, Expression]:
    """Each after those of the columns that it names, where there is such an order."""
    found = {
        name: Expression(column.options.not_applicable, f"columns.{name}.not_applicable")
        for name, column in table.columns.items()
        if column.options.not_applicable
    }
    try:
        order = list(TopologicalSorter({n: e.columns for n, e in found.items()}).static_order())
    except CycleError:
        return found
    return {name: found[name] for name in order if name in found}


def may_not_apply(table: Table) -> dict[str, Bools]:
    """By column, the gaps whose condition has a gap of its own, and is not false all the same."""
    unsure = {}
    for name, condition in conditions(table).items():
        inputs = [table.columns[n] for n in condition.columns]
        has_gap = np.any([column.missing & column.is_filled for column in inputs], axis=0)
        cells = pl.DataFrame({c.name: blanked(c.series, c.missing) for c in inputs})
        is_unknown = condition.holds(cells).is_null().to_numpy()
        unsure[name] = table.columns[name].missing & has_gap & is_unknown
    return unsure


def emptied(table: Table, fills: Mapping[str, Fills], events: EventLog) -> dict[str, Fills]:
    """With null for each fill whose column does not apply in that imputation."""
    fills = dict(fills)
    for name, condition in conditions(table).items():
        if name not in fills or fills.keys().isdisjoint(condition.columns):
            continue
        own, values, count = fills[name], [], 0
        inputs = [table.columns[n] for n in condition.columns]
        known = {column.name: blanked(column.series, column.missing) for column in inputs}
        for k, drawn in enumerate(own.values):
            cells = {n: fills[n].applied(s, k) if n in fills else s for n, s in known.items()}
            frame = pl.DataFrame({n: series.gather(own.rows) for n, series in cells.items()})
            holds = condition.holds(frame).fill_null(False).to_numpy()
            values.append(blanked(drawn.alias(""), holds).alias(name))
            count += int(holds.sum())
        if count:
            donors = own.donors and tuple(
                np.where(v.alias("").is_null().to_numpy(), -1, d)
                for v, d in zip(values, own.donors, strict=True)
            )
            fills[name] = replace(own, values=tuple(values), donors=donors)
            events.note(
                "left_not_applicable",
                f"Some gaps of {name} stay empty in the tables where other fills say that it does "
                "not apply.",
                name,
            )
    return fills
