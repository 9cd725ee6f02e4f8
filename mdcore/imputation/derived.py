"""Derived columns: computed where they are missing, and solved for an input where they are not."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table, blanked
from mdcore.data.encoding import within_bounds
from mdcore.data.expressions import Expression
from mdcore.errors import InputError
from mdcore.events import EventLog, listed
from mdcore.imputation.result import Fills, with_cells
from mdcore.numeric.arrays import Bools, Floats, Ints

_SECANT_STEPS = 40


def _derivations(table: Table) -> dict[str, Expression]:
    """Each after the derived columns that it needs."""
    found = {
        name: Expression(column.options.derive, f"columns.{name}.derive")
        for name, column in table.columns.items()
        if column.options.derive
    }
    try:
        order = list(TopologicalSorter({n: e.columns for n, e in found.items()}).static_order())
    except CycleError as error:
        raise InputError(
            f"{listed(dict.fromkeys(error.args[1]))} would be derived from itself. "
            "Keep `derive` on one column only; its inputs are solved for."
        ) from None
    return {name: found[name] for name in order if name in found}


def _inputs(columns: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Numbers as floats, so that 7 / 2 is 3.5 and no product overflows."""
    plain = {n: s.cast(pl.Float64) if s.dtype.is_numeric() else s for n, s in columns.items()}
    return pl.DataFrame(plain)


def _known(column: Column) -> pl.Series:
    return blanked(column.series, ~column.usable)


def _in_type(values: pl.Series, column: Column) -> pl.Series:
    """Null where the column cannot hold the value."""
    dtype, options = column.series.dtype, column.options
    if values.dtype.is_numeric() and dtype.is_numeric():
        numbers = values.cast(pl.Float64)
        valid = numbers.is_finite().fill_null(False) & pl.Series(
            within_bounds(numbers, options.min, options.max)
        )
        values = numbers.set(~valid, None)
        if not dtype.is_float():
            values = values.round(getattr(dtype, "scale", 0), "half_away_from_zero")
    return values.cast(dtype, strict=False)


def solve_for_inputs(
    table: Table, events: EventLog, fitted_table: Table | None = None
) -> tuple[Table, dict[str, Fills]]:
    """The table with the solved cells as if observed, and those cells.

    Given the table that a model was fitted on, no row's solution depends on the other rows.
    """
    solved: dict[str, Fills] = {}
    for name, expression in reversed(_derivations(table).items()):
        target, columns = table.columns[name], dict(table.columns)
        unknown = {n: ~columns[n].usable for n in expression.columns}
        lacks_one = target.usable & (np.sum(list(unknown.values()), axis=0) == 1)
        for other in expression.columns:
            column, rows = columns[other], np.flatnonzero(lacks_one & columns[other].missing)
            is_numeric = column.series.dtype.is_numeric() and target.series.dtype.is_numeric()
            if len(rows) and is_numeric and column.is_drawn:
                values = _solve(expression, table, target, column, rows, fitted_table)
                rows, values = rows[values.is_not_null().to_numpy()], values.drop_nulls()
                found = np.isin(np.arange(table.rows), rows)
                columns[other] = replace(
                    column,
                    series=with_cells(column.series, rows, values),
                    missing=column.missing & ~found,
                    usable=column.usable | found,
                )
                if len(rows):
                    solved[other] = Fills(rows, (values,)).joined(solved.get(other))
                    message = f"{len(rows):,} gaps of {other} were solved for, from {name}."
                    events.note("solved_from_derived", message, other)
        table = replace(table, columns=columns)
        _report_unsolved(target, [columns[n] for n in expression.columns], table.numbers, events)
    return table, solved


def _solve(
    expression: Expression,
    table: Table,
    target: Column,
    column: Column,
    rows: Ints,
    fitted_table: Table | None,
) -> pl.Series:
    """By the secant method. Null where no valid value, or every value, gives the target."""
    given = _inputs({name: table.columns[name].series[rows] for name in expression.columns})
    wanted = target.series[rows].cast(pl.Float64).to_numpy()

    def error(guess: Floats) -> Floats:
        values = expression.evaluate(given.with_columns(pl.Series(column.name, guess)))
        return np.asarray(values.cast(pl.Float64).to_numpy() - wanted, dtype=np.float64)

    seen = (fitted_table.columns[column.name] if fitted_table else column).observed
    typical = float(np.median(np.abs(seen.cast(pl.Float64).to_numpy()))) or 1.0
    before, now = np.full(len(rows), typical), np.full(len(rows), 1.1 * typical)
    with np.errstate(all="ignore"):
        before_error, now_error = error(before), error(now)
        is_determined = before_error != now_error
        tiny_steps = np.zeros(len(rows), dtype=np.int64)
        for _ in range(_SECANT_STEPS):
            step = np.nan_to_num(
                now_error * (now - before) / (now_error - before_error), posinf=0, neginf=0
            )
            # A solved row stops, or its last digits would depend on how long the others take.
            if fitted_table:
                step[tiny_steps >= 2] = 0
            following = now - step
            # Two more steps follow the first tiny one, to reach the last digit.
            tiny_steps = np.where(np.abs(step) <= 1e-9 * np.abs(now), tiny_steps + 1, 0)
            if (tiny_steps > 2).all() and np.isfinite(now_error).all():
                break
            if not np.isfinite(following_error := error(following)).all():
                # A step out of the expression's domain, as for a logarithm, is halved toward zero.
                following = np.where(np.isfinite(following_error), following, now / 2)
                following_error = error(following)
            before, before_error, now, now_error = now, now_error, following, following_error
        values = _in_type(pl.Series([float(f"{value:.14g}") for value in now]), column)
        dtype = target.series.dtype
        slack = 0.0 if dtype.is_float() else 0.5 * 10.0 ** -getattr(dtype, "scale", 0)
        fits: Bools = (
            np.abs(error(values.cast(pl.Float64).to_numpy()))
            <= slack + 1e-6 * np.abs(wanted) + 1e-12
        )
    return blanked(values, ~(fits & is_determined))


def _report_unsolved(target: Column, inputs: list[Column], numbers: Ints, events: EventLog) -> None:
    drawn = np.any([column.missing & column.is_filled for column in inputs], axis=0)
    if len(rows := np.flatnonzero(target.usable & drawn)):
        events.warn(
            "derived_not_solved",
            f"{target.name} is observed in {len(rows):,} rows whose missing inputs cannot be "
            f"solved for, so their fills may contradict it: "
            f"rows {listed(map(str, numbers[rows] + 1))}.",
            target.name,
        )


def with_derived(
    table: Table, fills: Mapping[str, Fills], m: int, events: EventLog
) -> dict[str, Fills]:
    """The fills, with those of the derived columns added."""
    fills = dict(fills)
    for name, expression in _derivations(table).items():
        target = table.columns[name]
        if not len(rows := np.flatnonzero(target.missing)):
            continue
        known = {n: _known(table.columns[n]) for n in expression.columns}
        computed = []
        for k in range(m):
            completed = {
                n: (fills[n].applied(s, k) if n in fills else s)[rows] for n, s in known.items()
            }
            computed.append(_in_type(expression.evaluate(_inputs(completed)), target))
        valid = np.all([values.is_not_null().to_numpy() for values in computed], axis=0)
        values = tuple(values.filter(valid).alias(name) for values in computed)
        fills[name] = Fills(rows[valid], values, left=rows[~valid])
        if not valid.all():
            events.warn(
                "derived_left_empty",
                f"{name} stays empty in {np.count_nonzero(~valid):,} rows, where its expression "
                f"gives no valid value: "
                f"rows {listed(map(str, table.numbers[rows[~valid]] + 1))}.",
                name,
            )
    return fills
