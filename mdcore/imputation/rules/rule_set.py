"""All that a table's fills must keep: its structure's rules, `derive` and `not_applicable`."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.data.expressions import Expression
from mdcore.imputation.derived import derivations, derive_option
from mdcore.imputation.rules.curves import turning_inputs
from mdcore.numeric.arrays import Bools
from mdcore.structure.cells import cells_of
from mdcore.structure.findings import Structure
from mdcore.structure.rule_forms import Cells, Condition, Form, Formula, as_numbers
from mdcore.structure.rule_text import derivation


@dataclass(frozen=True)
class Computed:
    """A derived column that is no number equals its expression."""

    target: str
    sql: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.target, *Expression(self.sql, "`derive`").columns)


@dataclass(frozen=True)
class TableRule:
    text: str
    form: Form | Computed
    strength: float  # Where a row cannot keep two rules, the weaker gives way.
    derives: str | None = None  # The column whose `derive` this is.
    excuses: str | None = None  # The column whose `not_applicable` this is.
    turning: frozenset[str] = frozenset()  # The inputs in which a formula both rises and falls.
    stand_ins: tuple[
        float, ...
    ] = ()  # What rows hold where a formula has no value, as 0 for 0 / 0.

    def applies(self, table: Table) -> Bools:
        """`not_applicable` binds the rows in which its column has a value."""
        if self.excuses is None:
            return np.ones(table.rows, dtype=bool)
        return table.columns[self.excuses].usable

    def breaks(self, cells: Cells) -> Bools:
        """For a condition."""
        assert isinstance(self.form, Condition)
        if self.excuses is None:
            return self.form.verdicts(cells).broken
        condition = Expression(self.form.sql, self.text)
        return condition.holds(pl.DataFrame(dict(cells))).fill_null(False).to_numpy()


def rules_of(table: Table, structure: Structure) -> list[TableRule]:
    """The strongest first. `table` fixes what rounding may leave in a derived column."""
    rules = [_from_derive(name, e.text, table) for name, e in derivations(table).items()]
    for name, column in table.columns.items():
        if sql := column.options.not_applicable:
            text = f"columns.{name}.not_applicable"
            rules.append(TableRule(text, Condition(sql), 3.0, excuses=name))
    for rule in (rule for rule in structure.rules if not rule.is_refuted):
        strength = 1 + rule.declared - rule.broken / max(rule.checked, 1)
        turning, stand_ins = _turning(rule.form, table), _stand_ins(rule.form, table)
        rules.append(
            TableRule(rule.text, rule.form, strength, turning=turning, stand_ins=stand_ins)
        )
    return sorted(rules, key=lambda rule: -rule.strength)


def _from_derive(name: str, sql: str, table: Table) -> TableRule:
    form = derivation(name, sql, table) or Computed(name, sql)
    return TableRule(derive_option(name), form, 3.0, name, turning=_turning(form, table))


def _stand_ins(form: Form, table: Table) -> tuple[float, ...]:
    if not isinstance(form, Formula):
        return ()
    cells = cells_of(table, form.columns)
    is_complete = np.all([table.columns[name].usable for name in form.columns], axis=0)
    is_undefined = is_complete & ~np.isfinite(form.evaluate(cells))
    return tuple(np.unique(as_numbers(cells[form.target])[is_undefined]).tolist())


def _turning(form: Form | Computed, table: Table) -> frozenset[str]:
    return turning_inputs(form, table) if isinstance(form, Formula) else frozenset()
