"""The forms that a rule can take, and which rows break one."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from mdcore.data.expressions import Expression
from mdcore.numeric.arrays import Bools, Floats

# Unnamed series of one length, by column. Null stands for a cell that is not known.
Cells = Mapping[str, pl.Series]
_DAY = 86_400e6  # In microseconds.
_NAME = r'"(?:[^"]|"")*"|`[^`]*`'
# Text, an interval or a function's call. Without them, SQL is only arithmetic and comparisons.
_BEYOND_ARITHMETIC = re.compile(r"(?i)'|::|\b(?!(?:and|or|not|in|between|abs)\b)\w+\s*\(")


class Verdicts(NamedTuple):
    judged: Bools  # The rows that know enough of the rule's columns.
    broken: Bools


@dataclass(frozen=True)
class Dependency:
    """Rows that agree on the keys agree on the column. It is the only form that spans rows."""

    keys: tuple[str, ...]
    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.keys, self.column)


@dataclass(frozen=True)
class Product:
    """The factor times some different columns. With no column it is a constant."""

    factor: float
    columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Equation:
    """The target is a sum of products, so it can be solved for any one column."""

    target: str
    terms: tuple[Product, ...]
    tolerance: float = 0.0  # What rounding may leave between the sides, in the target's unit.
    dates: tuple[str, ...] = ()  # The inputs that are dates, and count in days.

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.target, *self.inputs)

    @property
    def is_linear(self) -> bool:
        return all(len(term.columns) < 2 for term in self.terms)

    @property
    def numeric_terms(self) -> tuple[Product, ...]:
        """With the factors that suit `as_numbers`."""
        return tuple(
            Product(t.factor / _DAY, t.columns) if set(t.columns) & set(self.dates) else t
            for t in self.terms
        )

    def term_values(self, numbers: Mapping[str, Floats]) -> Floats:
        """Terms × rows."""
        ones = np.ones(len(numbers[self.inputs[0]]))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(
                [
                    term.factor * np.prod([ones, *(numbers[n] for n in term.columns)], axis=0)
                    for term in self.numeric_terms
                ]
            )

    def verdicts(self, cells: Cells) -> Verdicts:
        terms = self.term_values({name: as_numbers(cells[name]) for name in self.inputs})
        with np.errstate(over="ignore", invalid="ignore"):
            return _compared(self, cells, terms.sum(axis=0), np.abs(terms).sum(axis=0))


@dataclass(frozen=True)
class Formula:
    """The target equals a numeric SQL expression that is no sum of products."""

    target: str
    sql: str
    tolerance: float = 0.0

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(Expression(self.sql, "A rule").columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.target, *self.inputs)

    def evaluate(self, cells: Cells) -> Floats:
        frame = for_sql(cells, self.inputs, self.sql)
        return as_numbers(Expression(self.sql, "A rule").evaluate(frame))

    def verdicts(self, cells: Cells) -> Verdicts:
        values = self.evaluate(cells)
        return _compared(self, cells, values, np.abs(values))


@dataclass(frozen=True)
class Order:
    """Two numbers, or two times, of which the first is never the greater."""

    low: str
    high: str
    strict: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.low, self.high)

    def verdicts(self, cells: Cells) -> Verdicts:
        low, high = as_numbers(cells[self.low]), as_numbers(cells[self.high])
        return Verdicts(
            ~np.isnan(low) & ~np.isnan(high), low >= high if self.strict else low > high
        )


@dataclass(frozen=True)
class Condition:
    """Any other SQL condition on one row."""

    sql: str

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(Expression(self.sql, "A rule").columns)

    def verdicts(self, cells: Cells) -> Verdicts:
        holds = Expression(self.sql, "A rule").holds(for_sql(cells, self.columns, self.sql))
        return Verdicts(holds.is_not_null().to_numpy(), (~holds).fill_null(False).to_numpy())


RowForm = Equation | Formula | Order | Condition
Form = Dependency | RowForm


def as_numbers(series: pl.Series) -> Floats:
    """With NaN for null. Times come as microseconds, so that a date compares with a timestamp."""
    series = series.alias("")
    if series.dtype in (pl.Date, pl.Datetime):
        series = series.dt.epoch("us")
    elif series.dtype == pl.Duration:
        series = series.dt.total_microseconds()
    elif series.dtype == pl.Time:
        series = series.to_physical() // 1000
    return series.cast(pl.Float64).to_numpy()


def for_sql(cells: Cells, names: Iterable[str], sql: str = "") -> pl.DataFrame:
    """Numbers as floats, so that 7 / 2 is 3.5 and no product overflows.

    If the `sql` only does arithmetic with dates and numbers, the dates count in days.
    """
    own = {n: cells[n].cast(pl.Float64) if cells[n].dtype.is_numeric() else cells[n] for n in names}
    dates = [name for name, series in own.items() if series.dtype in (pl.Date, pl.Datetime)]
    if dates and all(name in dates or own[name].dtype == pl.Float64 for name in own):
        bare = re.sub(_NAME, " ", sql)
        if set(bare) & set("+-") and not _BEYOND_ARITHMETIC.search(bare):
            own |= {name: _in_days(own[name]) for name in dates}
    return pl.DataFrame(own)


def _in_days(dates: pl.Series) -> pl.Series:
    """By the local clock, so that a day stays whole when summer time begins."""
    local = dates.alias("").dt.replace_time_zone(None) if dates.dtype == pl.Datetime else dates
    return pl.Series(as_numbers(local) / _DAY, nan_to_null=True)


def _compared(form: Equation | Formula, cells: Cells, values: Floats, sizes: Floats) -> Verdicts:
    is_single = any(cells[name].dtype == pl.Float32 for name in form.columns)
    with np.errstate(invalid="ignore"):
        errors = np.abs(as_numbers(cells[form.target]) - values)
        allowed = form.tolerance + sizes * (1e-6 if is_single else 1e-12)
        return Verdicts(~np.isnan(errors), errors > allowed)
