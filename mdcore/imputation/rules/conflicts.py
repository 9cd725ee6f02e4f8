"""The rows whose fills break a rule after all, found on the final values."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.events import EventLog, listed
from mdcore.imputation.derived import computed_in_type
from mdcore.imputation.result import Fills
from mdcore.imputation.rules.constraints import Constraint, FormulaConstraint
from mdcore.imputation.rules.domains import comparable, known_cells
from mdcore.imputation.rules.lookups import Lookup, Lookups
from mdcore.imputation.rules.rule_set import Computed, TableRule
from mdcore.imputation.rules.system import System
from mdcore.numeric.arrays import Bools, Floats, Ints, united
from mdcore.structure.rule_forms import Cells, Condition, Dependency, Formula


def find_conflicts(
    system: System, lookups: Sequence[Lookups], fills: Mapping[str, Fills], is_partial: bool
) -> dict[str, Ints]:
    """By a rule's text. `lookups` has an entry an imputation."""
    table, conflicts = system.table, dict[str, Ints]()
    is_filled = {name: _cells(table, fills[name].rows) for name in system.names if name in fills}
    is_drawn = {n: _cells(table, fills[n].rows[~fills[n].is_deduced]) for n in is_filled}
    for c in system.constraints:
        names, is_broken = c.rule.form.columns, np.zeros(table.rows, dtype=bool)
        for k, own in enumerate(lookups):
            # A row whose fills are all deduced is the same in every imputation.
            cells = [(is_drawn if k else is_filled)[name] for name in names if name in fills]
            if cells and len(rows := np.flatnonzero(np.any(cells, axis=0) & c.rule.applies(table))):
                completed = {name: _completed(table, name, fills, k, rows) for name in names}
                is_broken[rows[_breaks(c, completed, own.get(c.number))]] = True
                if isinstance(c, FormulaConstraint):
                    is_fill = np.array([table.columns[name].missing[rows] for name in names])
                    is_broken[rows[c.is_voided(_encoded(c, completed), is_fill)]] = True
                keys = [is_drawn[name][rows] for name in names[:-1] if name in fills]
                if is_partial and c.number in own and keys:
                    # Another partition may give an open key another value, unknown to this one.
                    values = _encoded(c, completed)
                    is_unseen = ~own[c.number].seen.has(values) & ~np.isnan(values).any(axis=0)
                    is_broken[rows[is_unseen & np.any(keys, axis=0)]] = True
        if is_broken.any():
            rows = np.flatnonzero(is_broken)
            conflicts[c.rule.text] = united([conflicts.get(c.rule.text, rows), rows])
    return conflicts


def _cells(table: Table, rows: Ints) -> Bools:
    cells = np.zeros(table.rows, dtype=bool)
    cells[rows] = True
    return cells


def _completed(
    table: Table, name: str, fills: Mapping[str, Fills], k: int, rows: Ints
) -> pl.Series:
    known = known_cells(table.columns[name].take(rows))
    if name not in fills or not len(filled := fills[name].rows):
        return known
    places = np.minimum(np.searchsorted(filled, rows), len(filled) - 1)
    values = fills[name].values[k].alias("").gather(places)
    return values.zip_with(pl.Series(filled[places] == rows), known)


def _encoded(constraint: Constraint, cells: Cells) -> Floats:
    named = zip(constraint.domains, constraint.rule.form.columns, strict=True)
    return np.array([domain.encode(cells[name]) for domain, name in named])


def _breaks(constraint: Constraint, cells: Cells, lookup: Lookup | None) -> Bools:
    rule, form = constraint.rule, constraint.rule.form
    if isinstance(form, Condition):
        return rule.breaks(cells)
    is_complete: Bools = np.all([own.is_not_null().to_numpy() for own in cells.values()], axis=0)
    if isinstance(form, Dependency):
        assert lookup is not None, "each dependency has one"
        values = _encoded(constraint, cells)
        differs = lookup.extended(values).find(values[:-1]) != values[-1]
        is_broken = (differs & ~lookup.tied.has(values)) | lookup.is_beside_a_tie(values)
        return np.asarray(is_broken & ~np.isnan(values).any(axis=0))
    if isinstance(form, Computed):
        wanted = computed_in_type(form.sql, cells, constraint.domains[0].column)
        differs = comparable(wanted).ne_missing(comparable(cells[form.target])).to_numpy()
        return np.asarray(is_complete & differs)
    if isinstance(form, Formula) and rule.derives:
        return form.verdicts(cells).broken | (is_complete & ~np.isfinite(form.evaluate(cells)))
    return form.verdicts(cells).broken


def warn_of_conflicts(
    conflicts: Mapping[str, Ints], rules: Sequence[TableRule], table: Table, events: EventLog
) -> None:
    by_column: dict[str, dict[str, Ints]] = {}
    for rule in rules:
        if (rows := conflicts.get(rule.text)) is None:
            continue
        form = rule.form
        name = rule.excuses or form.columns[-1 if isinstance(form, Dependency) else 0]
        by_column.setdefault(name, {})[rule.text] = rows
        if rule.derives:
            events.warn(
                "derived_not_solved",
                f"{name} is observed in {len(rows):,} rows whose missing inputs cannot be solved "
                f"for, so their fills contradict it: rows {_numbers(table, rows)}.",
                name,
            )
    for name, own in by_column.items():
        rows = united(own.values())
        events.warn(
            "rule_conflict",
            f"In {len(rows):,} rows no fill was found that suits the observed cells and keeps "
            f"{listed(own, 3, '; ')}: rows {_numbers(table, rows)}. They were filled all the same. "
            "Correct those rows, or the rule.",
            name,
        )


def _numbers(table: Table, rows: Ints) -> str:
    return listed(map(str, table.numbers[rows] + 1))
