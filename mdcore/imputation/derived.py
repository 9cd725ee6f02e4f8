"""Derived columns, computed where they are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table, blanked
from mdcore.data.encoding import within_bounds
from mdcore.data.expressions import Expression
from mdcore.errors import InputError
from mdcore.events import EventLog, listed
from mdcore.imputation.result import Fills
from mdcore.numeric.arrays import Bools, Ints


def derive_option(name: str) -> str:
    """It also stands for a rule's text, among the deduced cells and the conflicts."""
    return f"columns.{name}.derive"


def derivations(table: Table) -> dict[str, Expression]:
    """Each after the derived columns that it needs."""
    found = {
        name: Expression(column.options.derive, derive_option(name))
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


def computed_in_type(sql: str, cells: Mapping[str, pl.Series], column: Column) -> pl.Series:
    """Null where the expression has no value, or one that the column cannot hold."""
    return _in_type(Expression(sql, derive_option(column.name)).evaluate(_inputs(cells)), column)


def _in_type(values: pl.Series, column: Column) -> pl.Series:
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


def with_derived(
    table: Table, fills: Mapping[str, Fills], m: int, events: EventLog
) -> dict[str, Fills]:
    """The fills, with those of the derived columns added."""
    fills = dict(fills)
    for name, expression in derivations(table).items():
        target, text = table.columns[name], derive_option(name)
        rows, by_other_rules = np.flatnonzero(target.missing), None
        if name in fills and (others := [r for t, r in fills[name].deduced.items() if t != text]):
            kept = fills[name].only(np.isin(fills[name].rows, np.concatenate(others)))
            by_other_rules = fills[name] = replace(kept, left=rows[:0])
            rows = np.setdiff1d(rows, kept.rows)
        if not len(rows):
            continue
        known = {n: _known(table.columns[n]) for n in expression.columns}
        filled = [fills[n] for n in known if n in fills]
        computed, valid = [], np.ones(len(rows), dtype=bool)
        for k in range(m):
            completed = {
                n: (fills[n].applied(s, k) if n in fills else s)[rows] for n, s in known.items()
            }
            computed.append(computed_in_type(expression.text, completed, target))
            # Where an input does not apply in one imputation, the others keep their values.
            emptied = [own.rows[own.values[k].alias("").is_null().to_numpy()] for own in filled]
            valid &= computed[k].is_not_null().to_numpy() | _among(rows, emptied)
        values = tuple(values.filter(valid).alias(name) for values in computed)
        fixed = rows[valid & ~_among(rows, [own.rows[~own.is_deduced] for own in filled])]
        deduced = {text: fixed} if len(fixed) else {}
        fills[name] = Fills(rows[valid], values, None, rows[~valid], deduced).joined(by_other_rules)
        if not valid.all():
            events.warn(
                "derived_left_empty",
                f"{name} stays empty in {np.count_nonzero(~valid):,} rows, where its expression "
                f"gives no valid value: "
                f"rows {listed(map(str, table.numbers[rows[~valid]] + 1))}.",
                name,
            )
    return fills


def _among(rows: Ints, parts: Sequence[Ints]) -> Bools:
    return np.isin(rows, np.concatenate([rows[:0], *parts]))
