"""All that a fill must keep: the structure's rules, and each `derive` and `not_applicable`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore import Imputed
from mdcore.backend import (
    Cells,
    Dependency,
    Expression,
    Ints,
    RowForm,
    Table,
    Verdicts,
    as_numbers,
    derivation,
    listed,
)

_SOLVER_ERROR = 2e-6  # As a share of the value. An input may be found by iteration.


@dataclass(frozen=True)
class Derivation:
    """The column equals its expression, up to its rounding."""

    column: str
    expression: Expression
    numeric: RowForm | None  # None for text, times and truth values, which must be exact.

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.column, *self.expression.columns]))

    def verdicts(self, cells: Cells) -> Verdicts:
        inputs = {name: cells[name] for name in self.expression.columns}
        floats = {n: s.cast(pl.Float64) if s.dtype.is_numeric() else s for n, s in inputs.items()}
        stored, computed = cells[self.column], self.expression.evaluate(pl.DataFrame(floats))
        if self.numeric is None:
            differs = stored != computed.cast(stored.dtype, strict=False)
            return Verdicts(differs.is_not_null().to_numpy(), differs.fill_null(False).to_numpy())
        judged, broken = self.numeric.verdicts(cells)
        is_close = np.isclose(as_numbers(computed), as_numbers(stored), _SOLVER_ERROR, 1e-12)
        return Verdicts(judged, broken & ~is_close)


@dataclass(frozen=True)
class Applicability:
    """Where the condition holds, the column is empty."""

    column: str
    condition: Expression

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.column, *self.condition.columns]))

    def verdicts(self, cells: Cells) -> Verdicts:
        holds = self.holds(cells)
        broken = holds.fill_null(False) & cells[self.column].is_not_null()
        return Verdicts(holds.is_not_null().to_numpy(), broken.to_numpy())

    def holds(self, cells: Cells) -> pl.Series:
        return self.condition.holds(pl.DataFrame({n: cells[n] for n in self.condition.columns}))


@dataclass(frozen=True)
class FillRule:
    form: Dependency | RowForm | Derivation | Applicability
    label: str  # For a check's message, which may reach an alert.
    conflicts: Ints  # The rows in which the engine said that no fill could keep it.


def fill_rules(imputed: Imputed, table: Table) -> Iterator[FillRule]:
    """`table` has the columns' options, and shows how they are rounded."""

    def conflicts(text: str) -> Ints:
        return imputed.conflicts.get(text, np.zeros(0, dtype=np.int64))

    for rule in (rule for rule in imputed.structure.rules if not rule.is_refuted):
        # A learned rule's text may hold a cell's value.
        learned = f"the learned {rule.kind} of {listed(rule.form.columns)}"
        label = f"the rule {rule.text}" if rule.declared else learned
        yield FillRule(rule.form, label, conflicts(rule.text))
    for name, column in table.columns.items():
        if sql := column.options.derive:
            where = f"columns.{name}.derive"
            form = Derivation(name, Expression(sql, where), derivation(name, sql, table))
            yield FillRule(form, where, conflicts(where))
        if sql := column.options.not_applicable:
            where = f"columns.{name}.not_applicable"
            yield FillRule(Applicability(name, Expression(sql, where)), where, conflicts(where))
