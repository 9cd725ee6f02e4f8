"""How far rounding may set the two sides of an equation apart."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Floats
from mdcore.structure.rule_forms import Cells, Equation, Formula, as_numbers

_F = TypeVar("_F", Equation, Formula)
# Rounded inputs leave an error in many rows. A few rows that are off by a little are exceptions.
_FEWEST_INEXACT = 0.02
_WIDEST = 0.1  # As a share of the target's standard deviation.
_SINGLE = 2.4e-7  # The relative error of a few operations in single precision.
_MARGIN = 1.25  # For the rows that were not seen.


def rounding_unit(values: Floats) -> float:
    """The last decimal place in use, or else the precision that the values were stored with."""
    values = np.abs(values[np.isfinite(values)])
    if not len(values) or not (largest := float(values.max())):
        return 0.0
    is_single = largest < 1e38 and bool((values.astype(np.float32) == values).all())
    noise, digits = (1.2e-7, 1e6) if is_single else (4e-15, 1e12)
    left = values[values != np.rint(values)]
    for places in range(1, 13):
        if not len(left):
            return 10.0 ** (1 - places)
        if largest * 10**places > digits:
            break
        scaled = left * 10**places
        is_off = np.abs(scaled - np.rint(scaled)) > noise * (
            scaled if is_single else largest * 10**places
        )
        left = left[is_off]
    return largest * (_SINGLE if is_single else 1e-12)


def with_tolerance(form: _F, cells: Cells) -> _F:
    """Half of the target's last place, and more only where rounded inputs explain the errors."""
    if isinstance(form, Equation) and cells[form.target].dtype.is_temporal():
        return form
    numbers = {n: as_numbers(cells[n]) for n in form.columns if not _is_opaque(cells[n])}
    units = {name: _unit_of(cells[name].dtype, values) for name, values in numbers.items()}
    target, own = numbers[form.target], units[form.target] / 2
    with np.errstate(all="ignore"):
        values = _evaluate(form, cells, numbers)
        errors = np.abs(target - values)
        judged = np.isfinite(errors)
        inexact = judged & (errors > own + 1e-12 * np.abs(values))
        if np.count_nonzero(inexact) <= _FEWEST_INEXACT * np.count_nonzero(judged):
            return replace(form, tolerance=own)
        bounds = _leeway(target, units[form.target])
        for name in numbers.keys() & set(form.inputs):
            if cells[name].dtype != pl.Boolean:
                moved = {**numbers, name: numbers[name] + _leeway(numbers[name], units[name])}
                bounds += np.nan_to_num(np.abs(_evaluate(form, cells, moved) - values), posinf=0)
        bounds = np.maximum(bounds, 1.998 * own)  # The target may be cut off, not rounded.
        widest = _WIDEST * target[judged].std()
    explained = inexact & (errors <= np.minimum(bounds * (1 + 1e-9), widest))
    if np.count_nonzero(explained) < 0.75 * np.count_nonzero(inexact):
        return replace(form, tolerance=own)
    tolerance = min(_MARGIN * errors[explained].max(), bounds[judged].max())
    return replace(form, tolerance=float(f"{tolerance * (1 + 1e-6):.7g}"))


def _leeway(values: Floats, unit: float) -> Floats:
    """Fractions may have been computed in single precision, whatever they are stored in."""
    return np.maximum(unit / 2, np.abs(values) * _SINGLE * (unit < 1))


def _is_opaque(series: pl.Series) -> bool:
    return not (series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null))


def _unit_of(dtype: pl.DataType, values: Floats) -> float:
    if isinstance(dtype, pl.Decimal):
        return float(10.0**-dtype.scale)
    return rounding_unit(values) if dtype.is_float() else 1.0


def _evaluate(form: Equation | Formula, cells: Cells, numbers: Mapping[str, Floats]) -> Floats:
    if isinstance(form, Equation):
        dates = {name: as_numbers(cells[name]) for name in form.dates}
        total: Floats = form.term_values({**dates, **numbers}).sum(axis=0)
        return total
    given = {
        name: pl.Series(values, nan_to_null=True)
        for name, values in numbers.items()
        if cells[name].dtype != pl.Boolean
    }
    return form.evaluate({**cells, **given})
