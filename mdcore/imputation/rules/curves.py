"""Solving a SQL formula for one of its inputs."""

from collections.abc import Callable

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.structure.rule_forms import Formula, as_numbers

# A formula less its target, in some of the rows, for a value of the input in each.
Errors = Callable[[Ints, Floats], Floats]
_SECANT_STEPS = 40
_PROBED_ROWS = 50
_PROBES = 21


def turning_inputs(form: Formula, table: Table) -> frozenset[str]:
    """The inputs in which it both rises and falls, over their observed range, in many rows."""
    columns = [table.columns[name] for name in form.inputs]
    complete = np.flatnonzero(np.all([column.usable for column in columns], axis=0))
    if not len(complete):
        return frozenset()
    rows = np.repeat(complete[evenly_spaced(len(complete), _PROBED_ROWS)], _PROBES)
    cells, turning = {column.name: column.series.gather(rows) for column in columns}, set()
    for column in columns:
        if column.is_drawn and column.series.dtype.is_numeric():
            probes = np.quantile(as_numbers(column.observed), np.linspace(0, 1, _PROBES))
            probed = cells | {column.name: pl.Series(np.resize(probes, len(rows)))}
            with np.errstate(invalid="ignore"):
                steps = np.diff(form.evaluate(probed).reshape(-1, _PROBES))
            if np.mean((steps > 0).any(axis=1) & (steps < 0).any(axis=1)) >= 0.25:
                turning.add(column.name)
    return frozenset(turning)


def root_from(start: Floats, errors: Errors, keeps_sign: bool = False) -> Floats:
    """By the secant method, each row by itself. NaN where the input makes no difference.

    The caller checks the result, since a formula need not have a root. Unless it `keeps_sign`, a
    step may leap over the pole of a quotient, and never come back.
    """
    rows = np.arange(len(start))
    before, now = start.copy(), np.where(start == 0, 0.1, 1.1 * start)
    before_error, now_error = errors(rows, before), errors(rows, now)
    roots = np.full(len(start), np.nan)
    tiny_steps = np.zeros(len(start), dtype=np.int64)
    going = before_error != now_error
    for _ in range(_SECANT_STEPS):
        rows, before, before_error, now, now_error, tiny_steps = (
            cells[going] for cells in (rows, before, before_error, now, now_error, tiny_steps)
        )
        if not len(rows):
            break
        step = now_error * (now - before) / (now_error - before_error)
        following = now - np.nan_to_num(step, posinf=0, neginf=0)
        if keeps_sign:
            following = np.where(following * now > 0, following, now / 4)
        if not np.isfinite(following_error := errors(rows, following)).all():
            # A step out of the formula's domain, as for a logarithm, is halved toward zero.
            following = np.where(np.isfinite(following_error), following, now / 2)
            following_error = errors(rows, following)
        # Two more steps follow the first tiny one, to reach the last digit.
        tiny_steps = np.where(np.abs(following - now) <= 1e-9 * np.abs(now), tiny_steps + 1, 0)
        before, before_error, now, now_error = now, now_error, following, following_error
        roots[rows], going = now, tiny_steps <= 2
    return roots


def tidied(values: Floats) -> Floats:
    """To 14 digits, so that 0.1 + 0.2 comes out as 0.3."""
    digits = 13 - np.floor(np.log10(np.abs(values)))
    # Only these powers of ten are exact in a float.
    scale = 10.0 ** np.where((digits >= 0) & (digits <= 22), digits, np.nan)
    return np.where(np.isnan(scale), values, np.round(values * scale) / scale)
