"""The cells that the rules fix. They are the same in every imputation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.numbers import can_be_transformed
from mdcore.events import EventLog, listed
from mdcore.imputation.result import Fills, with_cells
from mdcore.imputation.rules.applicability import may_not_apply
from mdcore.imputation.rules.lookups import Lookups
from mdcore.imputation.rules.model_inputs import without_sums_as_predictors
from mdcore.imputation.rules.ranges import NO_RULE, Ranges
from mdcore.imputation.rules.rule_set import TableRule, rules_of
from mdcore.imputation.rules.system import Background, System, systems_of
from mdcore.numeric.arrays import Bools
from mdcore.structure.findings import Structure


@dataclass(frozen=True)
class Deduction:
    table: Table  # With the deduced cells as if observed.
    fills: Mapping[str, Fills]  # Each holds one imputation.
    systems: Sequence[tuple[System, Lookups]]  # With what the deduced cells add to the lookups.


def deduced_table(table: Table, structure: Structure) -> Table:
    """The table as the models get it: with the cells that the rules fix as if observed."""
    rules = rules_of(table, structure)
    return without_sums_as_predictors(deduce(table, rules, Background()).table, rules)


def deduce(table: Table, rules: Sequence[TableRule], background: Background) -> Deduction:
    if not rules:
        return Deduction(table, {}, [])
    fills, systems, is_unsure = {}, [], may_not_apply(table)
    for system in systems_of(rules, table, background):
        rows, start = system.start(table)
        for j, name in enumerate(system.names):
            if name in is_unsure:
                start.applies[start.rules_of[j]] &= ~is_unsure[name][rows]
        found, lookups = _fixed_point(system, start)
        systems.append((system, lookups))
        for j, name in enumerate(system.names):
            if len(at := np.flatnonzero(found.fixed_by[j] != NO_RULE)):
                by = found.fixed_by[j, at]
                texts = {system.constraints[n].rule.text: rows[at[by == n]] for n in np.unique(by)}
                values = system.domains[j].decode(found.low[j, at]).alias(name)
                fills[name] = Fills(rows[at], (values,), deduced=texts)
    return Deduction(_as_observed(table, fills), fills, systems)


def _fixed_point(system: System, start: Ranges) -> tuple[Ranges, Lookups]:
    """A deduced cell may give an open key its value, which then fixes the key's other rows."""
    lookups, found = system.lookups, start.copy()
    rows = np.arange(len(start.failed))
    while True:
        found.put(rows, _without_conflicts(system, start.take(rows), lookups))
        before, lookups = lookups, system.extended(lookups, found, rows)
        if lookups is before:
            return found, lookups
        everyone = np.arange(len(start.failed))
        is_news = np.zeros(len(everyone), dtype=bool)
        for c in system.dependencies:
            if lookups[c.number] is not before[c.number]:
                keys = found.values(c.columns[:-1], everyone)
                is_news |= before[c.number].is_open(keys) & ~lookups[c.number].is_open(keys)
        rows = np.flatnonzero(is_news)


def _without_conflicts(system: System, start: Ranges, lookups: Lookups) -> Ranges:
    """Nothing is deduced for the gaps of a rule that the row cannot keep."""
    found = start.copy()
    rows = np.flatnonzero(~system.propagate(found, lookups))
    while len(rows):
        blamed = found.failed[rows]
        for number in np.unique(blamed):
            own = rows[blamed == number]
            for j in system.constraints[number].columns:
                start.applies[np.ix_(start.rules_of[j], own[start.is_open(j)[own]])] = False
            start.applies[number, own] = False
        again = start.take(rows)
        passes = system.propagate(again, lookups)
        found.put(rows, again)
        rows = rows[~passes]
    return found


def _as_observed(table: Table, fills: Mapping[str, Fills]) -> Table:
    if not fills:
        return table
    columns = {n: _holding(c, fills[n]) if n in fills else c for n, c in table.columns.items()}
    frame = pl.DataFrame([column.series.alias(name) for name, column in columns.items()])
    return replace(table, frame=frame, columns=columns)


def _holding(column: Column, fills: Fills) -> Column:
    values, is_deduced = fills.values[0].alias(""), np.zeros(len(column.series), dtype=bool)
    is_deduced[fills.rows] = True
    usable: Bools = column.usable.copy()
    usable[fills.rows] = can_be_transformed(values, column.options)
    return replace(
        column,
        series=with_cells(column.series, fills.rows, values),
        missing=column.missing & ~is_deduced,
        usable=usable,
    )


def note_deduced(fills: Mapping[str, Fills], rules: Sequence[TableRule], events: EventLog) -> None:
    derivations = {rule.text: rule.derives for rule in rules if rule.derives}
    for name, cells in fills.items():
        sources = [derivations.get(text) for text in cells.deduced]
        solved = [(s, r) for s, r in zip(sources, cells.deduced.values(), strict=True) if s]
        if solved := [(source, rows) for source, rows in solved if source != name]:
            count, names = sum(len(r) for _, r in solved), listed(source for source, _ in solved)
            message = f"{count:,} gaps of {name} were solved for, from {names}."
            events.note("solved_from_derived", message, name)
        if by_rules := {text: r for text, r in cells.deduced.items() if text not in derivations}:
            events.note(
                "deduced",
                f"{sum(map(len, by_rules.values())):,} gaps of {name} follow from the rules, and "
                f"are the same in every table: {listed(by_rules, 3, '; ')}.",
                name,
            )
