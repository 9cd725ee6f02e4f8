"""Numbers, decimals and times to a standardised scale, and draws back to the column's type."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, logit

from mdcore.data.columns import Column, as_floats, find_gaps
from mdcore.data.roles import is_whole
from mdcore.data.variables import Variable
from mdcore.errors import InputError
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.options import ColumnOptions

_Function = Callable[[Any], Any]
# Forward, backward, the domain's ends, and the domain in words.
_TRANSFORMS: dict[str | None, tuple[_Function, _Function, float, float, str]] = {
    None: (lambda x: x, lambda x: x, -np.inf, np.inf, ""),
    "log": (np.log, np.exp, 0, np.inf, "above 0"),
    "log1p": (np.log1p, np.expm1, -1, np.inf, "above -1"),
    "sqrt": (np.sqrt, np.square, 0, np.inf, "of 0 or more"),
    "logit": (logit, expit, 0, 1, "between 0 and 1"),
}
_EXACT_IN_A_FLOAT = 2**50
_MOST_DECIMALS = 6
_DAY_IN_NANOSECONDS = 86_400 * 10**9


class NumberCodec:
    """Works in ticks: the float itself, or the whole number that Polars stores for other types.

    Large ticks are measured from an origin, so that a huge mean costs no precision.
    """

    def __init__(self, column: Column, usable: Bools) -> None:
        self._column, self._usable = column, usable
        self._dtype = column.series.dtype
        self._per_unit = 10**self._dtype.scale if isinstance(self._dtype, pl.Decimal) else 1
        self._forward, self._backward, *_ = _TRANSFORMS[column.options.transform]
        self._origin = 0
        if not self._dtype.is_float() and not column.options.transform:
            smallest = int(str(column.series.to_physical().filter(usable).min()))
            self._origin = smallest if abs(smallest) > _EXACT_IN_A_FLOAT else 0
        self.shift = self._origin / self._per_unit
        values = self._from_origin(column.series, usable)
        self._has_negative = bool((values < 0).any())
        self.standardised = self._transformed(values, usable)
        self.centre, self.scale = _standardise(self.standardised)

    def encode(self, series: pl.Series, usable: Bools) -> Floats:
        """Other rows of the same column."""
        values = self._transformed(self._from_origin(series, usable), usable)
        return (values - self.centre) / self.scale

    def _from_origin(self, series: pl.Series, usable: Bools) -> Floats:
        ticks = series.to_physical()
        if self._origin:
            ticks = ticks.cast(pl.Int128) - pl.Series([self._origin], dtype=pl.Int128)
        values = as_floats(ticks, writable=True)
        _blank(values, usable)
        if self._per_unit != 1:
            values /= self._per_unit
        return values

    def _transformed(self, values: Floats, usable: Bools) -> Floats:
        column = self._column
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.asarray(self._forward(values))
        if column.options.transform and not np.isfinite(values[usable]).all():
            raise InputError(
                f"columns.{column.name}.transform is {column.options.transform}, which needs "
                f"values {_TRANSFORMS[column.options.transform][4]}. Choose another transform, "
                "or list the values outside that range under `missing_values`."
            )
        return values

    @property
    def infers_zero_bound(self) -> bool:
        options = self._column.options
        counted = self._dtype.is_numeric() and self._origin == 0
        return counted and options.min is None and not self._has_negative and options.max != 0

    @cached_property
    def _step(self) -> float:
        """The spacing of valid fills; 0 if any value will do."""
        asked = self._column.options.round
        natural = 0.0 if self._dtype.is_float() else 1 / self._per_unit
        if asked:
            if natural and Decimal(str(asked)) * self._per_unit % 1:
                raise InputError(
                    f"columns.{self._column.name}.round is {asked}, which a {self._dtype} column "
                    f"cannot hold. Use a multiple of {natural:g}."
                )
            return asked
        first = self._column.series.head(256).filter(self._usable[:256])
        if self._dtype.is_float() and not is_whole(first):
            return 0.0
        observed = self._column.observed
        if self._dtype.is_temporal():
            # Times that were all on the hour get fills on the hour.
            return float(max(np.gcd.reduce(observed.to_physical().to_numpy() - self._origin), 1))
        whole = len(observed) >= 10 and is_whole(observed)
        return 1.0 if whole else natural

    @cached_property
    def valid_range(self) -> tuple[float, float]:
        """The lowest and highest valid fill, from the origin."""
        options, shift = self._column.options, self.shift
        low, high = type_range(self._dtype)
        low = max(low, 0 if self.infers_zero_bound else -np.inf)
        low = max(low, -np.inf if options.min is None else options.min) - shift
        high = min(high, np.inf if options.max is None else options.max) - shift
        if step := self._step:
            low = float(np.ceil(np.round(low / step, 9))) * step if abs(low) < 1e15 else low
            high = float(np.floor(np.round(high / step, 9))) * step if abs(high) < 1e15 else high
        if low > high:
            raise InputError(
                f"columns.{self._column.name} leaves no valid fill between min and max. "
                "Widen them, or choose a finer `round`."
            )
        return low, high

    def variable(self) -> Variable:
        _, _, floor, ceiling, _ = _TRANSFORMS[self._column.options.transform]
        low, high = self.valid_range
        # Half a step beyond each bound still rounds to it.
        ends = np.clip([low - self._step / 2, high + self._step / 2], floor, ceiling)
        with np.errstate(divide="ignore", over="ignore"):
            low, high = (self._forward(ends) - self.centre) / self.scale
        return Variable(
            self._column.name,
            self.standardised,
            low=low,
            high=high,
            options=self._column.options,
            centre=self.centre + self.shift,
            scale=self.scale,
            is_time=self._dtype.is_temporal(),
        )

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        """The observed values in order, and a row that holds each."""
        rows = np.flatnonzero(self._usable)
        support, first = np.unique(self.standardised[rows], return_index=True)
        return support, rows[first]

    @cached_property
    def _holds_codes(self) -> bool:
        """Whole numbers that repeat and lie far apart, so that values between them mean nothing."""
        options = self._column.options
        if self._step != 1 or options.round or options.transform or self._dtype.is_temporal():
            return False
        support, _ = self._distinct
        repeats = len(self._column.observed) >= 3 * len(support)
        return bool(repeats and np.ptp(support) * self.scale > 2 * len(support))

    @cached_property
    def _decimals(self) -> int | None:
        """How many the observed floats show, if they were rounded."""
        if not self._dtype.is_float() or self._step:
            return None
        values = self._column.series.filter(self._usable).to_numpy()
        with np.errstate(over="ignore", invalid="ignore"):
            shown = (n for n in range(_MOST_DECIMALS + 1) if (np.round(values, n) == values).all())
            return next(shown, None)

    @cached_property
    def _round_step(self) -> float | None:
        """10, 100 or a higher power, if the observed values are all multiples of it."""
        options, (support, rows) = self._column.options, self._distinct
        if self._step != 1 or options.round or self._origin or not self._dtype.is_numeric():
            return None
        values = self._column.series.gather(rows).cast(pl.Float64).to_numpy()
        steps = (10.0**n for n in range(_MOST_DECIMALS, 0, -1) if not (values % 10.0**n).any())
        return next(steps, None) if len(support) >= 8 else None

    def decode(self, draws: Floats, keeps_decimals: bool = False) -> pl.Series:
        if self._holds_codes:
            return self._nearest_observed(draws)
        fills = self._convert(draws)
        if keeps_decimals and self._decimals is not None:
            rounded = np.round(fills.cast(pl.Float64).to_numpy(), self._decimals)
            fills = self.nearest_valid(rounded)
        if keeps_decimals and (step := self._round_step):
            fills = self.nearest_valid(np.round(fills.cast(pl.Float64).to_numpy() / step) * step)
        # A fill must not come out as the very value that means missing.
        means_missing = find_gaps(self._column.name, fills, self._column.options)
        if means_missing.any():
            return self._nearest_observed(draws).zip_with(pl.Series(means_missing), fills)
        return fills

    def _nearest_observed(self, draws: Floats) -> pl.Series:
        support, rows = self._distinct
        return self._column.series.gather(
            rows[np.searchsorted((support[1:] + support[:-1]) / 2, draws)]
        )

    def _convert(self, draws: Floats) -> pl.Series:
        with np.errstate(over="ignore"):
            return self.nearest_valid(self._backward(draws * self.scale + self.centre))

    def nearest_valid(self, values: Floats) -> pl.Series:
        """For values in the column's unit, from the origin."""
        if step := self._step:
            values = np.round(values / step) * step
        values = np.clip(values, *self.valid_range)
        if self._dtype.is_float():
            if step:  # 3 × 0.1 is not 0.3 in binary.
                values = np.round(values, max(-int(Decimal(str(step)).as_tuple().exponent), 0))
            return pl.Series(values + 0.0).cast(self._dtype)
        ticks = pl.Series(np.round(values * self._per_unit)).cast(pl.Int128)
        ticks += pl.Series([self._origin], dtype=pl.Int128)
        if isinstance(self._dtype, pl.Decimal):
            exact = [Decimal(f"{tick}e-{self._dtype.scale}") for tick in ticks]
            return pl.Series(exact, dtype=self._dtype)
        return ticks.cast(self._column.series.head(0).to_physical().dtype).cast(self._dtype)


def can_be_transformed(series: pl.Series, options: ColumnOptions) -> Bools:
    if not options.transform:
        return np.ones(len(series), dtype=bool)
    forward = _TRANSFORMS[options.transform][0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.isfinite(forward(series.cast(pl.Float64).to_numpy())))


@compiled
def _blank(values: Floats, usable: Bools) -> None:
    for i in range(len(values)):
        values[i] = values[i] if usable[i] else np.nan


@compiled
def _standardise(values: Floats) -> tuple[float, float]:
    """In place. Returns the mean and the deviation of those that are not NaN."""
    largest, count, total, squares = 0.0, 0, 0.0, 0.0
    for value in values:
        largest = abs(value) if abs(value) > largest else largest
        count += value == value
    # Scaling by a power of two is exact, and keeps squares from overflowing or vanishing.
    size = math.ldexp(1.0, max(math.frexp(largest)[1] - 1, -1022))
    values *= 1 / size
    for i in range(len(values)):
        total += values[i] if values[i] == values[i] else 0.0
    mean = total / count
    values -= mean
    for i in range(len(values)):
        squares += values[i] * values[i] if values[i] == values[i] else 0.0
    deviation = math.sqrt(squares / count)
    values /= deviation or 1.0
    return mean * size, deviation * size or 1.0


def type_range(dtype: pl.DataType) -> tuple[float, float]:
    """What the type can hold, pulled in a little where a float cannot say it exactly."""
    inside = 1 - 1e-12
    if isinstance(dtype, pl.Decimal):
        digits = dtype.precision or 38
        largest = (10**digits - 1) / 10**dtype.scale * (inside if digits > 12 else 1)
        return -largest, largest
    if dtype.is_float():
        largest = float(np.finfo(f"float{str(dtype).removeprefix('Float')}").max)
        return -largest, largest
    if dtype == pl.Time:
        return 0, _DAY_IN_NANOSECONDS - 1
    if dtype == pl.Date:
        return -719_162, 2_932_896  # The years 1 to 9999.
    bits = 64 if dtype.is_temporal() else int(str(dtype).rpartition("Int")[2])
    largest = (2 ** (bits - dtype.is_signed_integer() - dtype.is_temporal()) - 1) * (
        inside if bits > 32 else 1
    )
    return (0 if dtype.is_unsigned_integer() else -largest - (bits <= 32)), largest
