"""A column's values as floats that rules can work on, and the values that a fill may take."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
import polars as pl

from mdcore.data.columns import Column, blanked
from mdcore.data.literals import in_type_of
from mdcore.data.numbers import type_range
from mdcore.data.roles import is_text
from mdcore.numeric.arrays import Bools, Floats
from mdcore.options import Scalar
from mdcore.structure.rule_forms import as_numbers

_MOST_DECIMALS = 8
_FEWEST_TO_SHOW_WHOLE = 10
_AS_GOOD_AS_INFINITE = 1e17
_DAY = 86_400e6


class Grid:
    """The multiples of a step. A step of 0 stands for any number."""

    def __init__(self, step: float) -> None:
        self.step = step
        self._decimals = max(-int(Decimal(str(step)).normalize().as_tuple().exponent), 0)

    def nearest(self, values: Floats) -> Floats:
        if not self.step:
            return values
        steps = values / self.step
        # A half goes away from zero, as in SQL, also where binary puts it a hair short.
        return self._at(np.round(steps + np.copysign(1e-9, steps)))

    def above(self, values: Floats) -> Floats:
        return self._at(np.ceil(values / self.step - 1e-9)) if self.step else values

    def below(self, values: Floats) -> Floats:
        return self._at(np.floor(values / self.step + 1e-9)) if self.step else values

    def _at(self, steps: Floats) -> Floats:
        return np.round(steps * self.step, self._decimals) + 0.0


class Domain:
    """Numbers stand for themselves, times for microseconds, and other values for their ranks.

    `learnt` fixes the bounds and the rounding. `others` holds every other value that may come up.
    `is_measured` says that some rule computes with the column, or compares it.
    """

    def __init__(self, learnt: Column, others: Sequence[pl.Series], is_measured: bool) -> None:
        self.column, self.dtype = learnt, learnt.series.dtype
        self._seen = [learnt.observed, *others]
        self.is_number = self.dtype.is_numeric() or self.dtype.is_temporal()
        if self.is_number and not is_measured and not self.dtype.is_float():
            # Long keys may differ only in digits that a float does not hold.
            self.is_number = len(np.unique(as_numbers(self._labels))) == len(self._labels)
        elif is_measured and self.dtype == pl.Boolean:
            self.is_number = True

    @cached_property
    def _labels(self) -> pl.Series:
        return pl.concat([comparable(series) for series in self._seen]).drop_nulls().unique().sort()

    def encode(self, series: pl.Series) -> Floats:
        """NaN for null, and for a label that was never seen."""
        if self.is_number:
            return as_numbers(series) + 0.0
        labels, series = self._labels, comparable(series)
        if labels.dtype == pl.String:
            codes = series.cast(pl.String).cast(pl.Enum(labels), strict=False).to_physical()
        else:
            places = range(len(labels))
            codes = series.replace_strict(labels, places, default=None, return_dtype=pl.Int64)
        return codes.cast(pl.Float64).to_numpy()

    def known(self, column: Column) -> Floats:
        return np.where(column.usable, self.encode(column.series), np.nan)

    def decode(self, values: Floats) -> pl.Series:
        """A value that was seen is copied, so that it keeps the digits that a float lacks."""
        if not self.is_number:
            return self._labels.gather(pl.Series(values, nan_to_null=True).cast(pl.Int64)).cast(
                self.dtype
            )
        built = self._build(values)
        if self.dtype.is_float() or not len(self._labels):
            return built
        numbers = as_numbers(self._labels)
        places = np.minimum(np.searchsorted(numbers, values), len(numbers) - 1)
        return self._labels.gather(places).zip_with(pl.Series(numbers[places] == values), built)

    def _build(self, values: Floats) -> pl.Series:
        numbers, dtype = pl.Series(values, nan_to_null=True), self.dtype
        if not dtype.is_temporal():
            return numbers.cast(dtype, strict=False)
        if dtype == pl.Date:
            return (numbers / _DAY).round().cast(pl.Int32, strict=False).cast(dtype)
        ticks, unit = numbers.cast(pl.Int64, strict=False), getattr(dtype, "time_unit", "ns")
        return (ticks // 1000 if unit == "ms" else ticks * (1000 if unit == "ns" else 1)).cast(
            dtype
        )

    @cached_property
    def observed(self) -> Floats:
        """In order, and inside the bounds."""
        values = np.sort(self.encode(self.column.observed))
        return values[(values >= self.bounds[0]) & (values <= self.bounds[1])]

    @cached_property
    def distinct(self) -> Floats:
        return np.unique(self.observed)

    @cached_property
    def spread(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nan_to_num(self.observed.std())) if len(self.observed) else 0.0

    @cached_property
    def typical(self) -> float:
        """A size that is not 0."""
        return (float(np.median(np.abs(self.observed))) if len(self.observed) else 0.0) or 1.0

    @cached_property
    def bounds(self) -> tuple[float, float]:
        if self.dtype == pl.Time and self.is_number:
            return 0.0, _DAY - 1
        if self.dtype == pl.Boolean and self.is_number:
            return 0.0, 1.0
        if not (self.is_number and self.dtype.is_numeric()):
            return -np.inf, np.inf
        options, seen = self.column.options, as_numbers(self.column.observed)
        low, high = (
            end if abs(end) < _AS_GOOD_AS_INFINITE else np.copysign(np.inf, end)
            for end in map(float, type_range(self.dtype))
        )
        if options.min is not None:
            low = max(low, options.min)
        elif len(seen) and seen.min() >= 0 and options.max != 0:
            low = max(low, 0.0)
        high = high if options.max is None else min(high, options.max)
        low, high = self.storable(np.array([low, high]))
        return low, high

    @cached_property
    def valid(self) -> Grid:
        """What the type and the options allow."""
        dtype, column = self.dtype, self.column
        if not self.is_number:
            return Grid(0.0)
        if dtype.is_temporal():
            is_coarse = getattr(dtype, "time_unit", None) == "ms"
            return Grid(_DAY if dtype == pl.Date else 1000.0 if is_coarse else 1.0)
        if column.role == "derived":
            return Grid(0.0 if dtype.is_float() else 10.0 ** -getattr(dtype, "scale", 0))
        if column.options.round:
            return Grid(column.options.round)
        if len(column.observed) >= _FEWEST_TO_SHOW_WHOLE and self._decimals == 0:
            return Grid(1.0)
        return Grid(0.0 if dtype.is_float() else 10.0 ** -getattr(dtype, "scale", 0))

    @cached_property
    def shown(self) -> Grid:
        """What the observed values look like: their decimals, or times that are on the hour."""
        if not self.is_number or self.column.role == "derived" or self.column.options.round:
            return self.valid
        if self.dtype.is_temporal():
            common = np.gcd.reduce(self.observed.astype(np.int64))
            return Grid(max(float(np.gcd(common, int(_DAY))), self.valid.step))
        return self.valid if self._decimals is None else Grid(10.0**-self._decimals)

    @cached_property
    def grids(self) -> list[Grid]:
        """From what is shown to what is valid, so that a fill has no needless decimals."""
        if self.shown.step == self.valid.step or self.dtype.is_temporal():
            return list({grid.step: grid for grid in (self.shown, self.valid)}.values())
        finer = (Grid(10.0 ** -((self._decimals or 0) + more)) for more in range(1, 5))
        return [self.shown, *(grid for grid in finer if grid.step > self.valid.step), self.valid]

    def is_usual(self, values: Floats) -> Bools:
        """Within a deviation of the observed values' range."""
        least, most = self.observed[[0, -1]] if len(self.observed) else (-np.inf, np.inf)
        return (values >= least - self.spread) & (values <= most + self.spread)

    @cached_property
    def _decimals(self) -> int | None:
        values = as_numbers(self.column.observed)
        for decimals in range(_MOST_DECIMALS + 1):
            with np.errstate(over="ignore", invalid="ignore"):
                if all(
                    np.array_equal(self.storable(np.round(some, decimals)), some)
                    for some in (values[:64], values)
                ):
                    return decimals
        return None

    def storable(self, values: Floats) -> Floats:
        if self.dtype != pl.Float32:
            return values
        with np.errstate(over="ignore"):
            return values.astype(np.float32).astype(np.float64)

    def nearest_observed(self, values: Floats) -> Floats:
        if not len(levels := self.distinct):
            return values
        nearest = levels[np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, values)]
        return np.where(np.isnan(values), np.nan, nearest)

    def plausible(self, values: Floats) -> Floats:
        """The nearest value that looks like an observed one."""
        if self.column.role == "category":
            return self.nearest_observed(values)
        return self.storable(self.shown.nearest(values))

    def allows(self, values: Floats) -> Bools:
        """Apart from the bounds: no value that means missing, and none outside `levels`."""
        options = self.column.options
        allowed: Bools = np.isfinite(values)
        if options.missing_values:
            allowed &= ~np.isin(values, self._encode_literals(options.missing_values))
        if options.levels:
            allowed &= np.isin(values, self._encode_literals(options.levels))
        return allowed

    def _encode_literals(self, literals: Sequence[Scalar]) -> Floats:
        typed = (in_type_of(literal, self.dtype) for literal in literals)
        return np.concatenate([[], *(self.encode(one) for one in typed if one is not None)])


def comparable(series: pl.Series) -> pl.Series:
    """Unnamed, and with text of any type as plain text."""
    series = series.alias("")
    return series.cast(pl.String) if is_text(series.dtype) else series


def known_cells(column: Column) -> pl.Series:
    """With null wherever a cell is not fit to learn from."""
    is_plain = column.series.null_count() == np.count_nonzero(~column.usable)
    return column.series if is_plain else blanked(column.series, ~column.usable)
