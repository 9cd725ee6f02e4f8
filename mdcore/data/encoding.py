"""Encoding a column for the models, and decoding their draws into fills."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.literals import in_type_of
from mdcore.data.numbers import NumberCodec
from mdcore.data.roles import is_text
from mdcore.data.variables import Draw, Variable
from mdcore.errors import InputError
from mdcore.events import EventLog, listed
from mdcore.numeric.arrays import Bools, Floats, Ints

MOST_LEVELS = 1_000_000


class CategoryCodec:
    """Codes follow the declared order, or else the values' own. Only observed levels get one."""

    def __init__(self, column: Column, usable: Bools) -> None:
        self._column = column
        rows = np.flatnonzero(usable)
        ranks = level_ranks(column, column.series.filter(usable))
        self._values = np.full(len(usable), np.nan)
        self._values[rows] = ranks
        examples = np.zeros(ranks.max() + 1, dtype=np.int64)
        examples[ranks] = rows
        self.labels = column.series.gather(examples)
        if len(examples) > MOST_LEVELS:
            raise InputError(
                f"{column.name} has {len(examples):,} levels, and a category may have "
                f"{MOST_LEVELS:,}. Give it `role: keep`, or group its levels."
            )

    def variable(self) -> Variable:
        column = self._column
        return Variable(
            column.name, self._values, len(self.labels), options=column.options, labels=self.labels
        )

    def encode(self, series: pl.Series, usable: Bools) -> Floats:
        """Other rows of the same column. A level that is new here is NaN, as a gap is."""
        old, new = (s.cast(pl.String) if is_text(s.dtype) else s for s in (self.labels, series))
        codes = new.replace_strict(old, range(len(old)), default=None, return_dtype=pl.Float64)
        return np.where(usable, codes.to_numpy(), np.nan)

    def decode(self, draws: Floats, keeps_decimals: bool = False) -> pl.Series:
        return self.labels.gather(draws.astype(np.int64))


def level_ranks(column: Column, observed: pl.Series) -> Ints:
    """Each value's place, from 0, among the distinct observed values."""
    if column.options.levels is not None:
        places = np.full(len(observed), -1)
        for place, level in enumerate(column.options.levels):
            if (literal := in_type_of(level, observed.dtype)) is not None:
                places[(observed == literal).to_numpy()] = place
        if (places < 0).any():
            unlisted = observed.filter(places < 0).unique().cast(pl.String).sort()
            raise InputError(
                f"columns.{column.name}.levels leaves out {listed(map(repr, unlisted))}. "
                "Add each to `levels` or to `missing_values`."
            )
        observed = pl.Series(places)
    elif isinstance(observed.dtype, pl.Categorical):
        observed = observed.cast(pl.String)
    distinct = observed.unique().sort()
    if observed.dtype == pl.String:  # Hashing text is much faster than sorting it.
        return observed.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
    return observed.rank("dense").to_numpy().astype(np.int64) - 1


@dataclass(frozen=True)
class Encoded:
    codec: NumberCodec | CategoryCodec
    variable: Variable
    donors: Column  # The rows that a draw's donors are counted in.

    def on(self, column: Column, events: EventLog) -> "Encoded":
        """Other rows of the same column, in this encoding. They are their own donors."""
        usable = _inside_bounds(column, events)
        _require_some(usable, column)
        return replace(self._holding(column, usable, events), donors=column)

    def on_new_rows(self, column: Column, events: EventLog) -> "Encoded":
        """Other rows of the same column, in this encoding. The donors stay the same."""
        return self._holding(column, _inside_bounds(column, events), events)

    def _holding(self, column: Column, usable: Bools, events: EventLog) -> "Encoded":
        values = self.codec.encode(column.series, usable)
        if self.variable.is_category and (np.isnan(values) & usable).any():
            message = f"{column.name} has levels that the model has not seen. They predict nothing."
            events.warn("new_level", message, column.name)
        return replace(self, variable=self.variable.holding(values))

    def decode(self, draw: Draw, keeps_decimals: bool = False) -> pl.Series:
        """Fills in the column's type. A donor's value is copied, so it never meets a float."""
        if draw.donors is None or self.donors.options.round:
            return self.codec.decode(draw.values, keeps_decimals)
        is_copy = draw.donors >= 0
        copies = self.donors.series.gather(np.maximum(draw.donors, 0))
        if is_copy.all():
            return copies
        return copies.zip_with(pl.Series(is_copy), self.codec.decode(draw.values, keeps_decimals))


def encode(column: Column, events: EventLog) -> Encoded:
    usable = _inside_bounds(column, events)
    _require_some(usable, column)
    dtype = column.series.dtype
    is_number = column.role != "category" and (dtype.is_numeric() or dtype.is_temporal())
    codec = NumberCodec(column, usable) if is_number else CategoryCodec(column, usable)
    variable = replace(
        codec.variable(),
        withheld=column.withheld,
        is_conditional=column.is_marked,
        is_marker=column.is_marker,
        is_drawn=column.is_drawn,
    )
    return Encoded(codec, variable, column)


def encode_table(table: Table, events: EventLog) -> dict[str, Encoded]:
    """The columns that a model can use."""
    return {name: encode(c, events) for name, c in table.with_markers.items() if c.is_modelled}


def _inside_bounds(column: Column, events: EventLog) -> Bools:
    """A value outside the bounds stays in the table, but must not be copied into a gap."""
    low, high = column.options.min, column.options.max
    tame = _without_wild_values(column, events)
    if low is None and high is None:
        return tame
    usable = tame & within_bounds(column.series, low, high)
    if outside := np.count_nonzero(tame & ~usable):
        events.warn(
            "outside_bounds",
            f"{column.name} has {outside:,} observed values outside its bounds. "
            "They are kept, and left out of the fit.",
            column.name,
        )
    return usable


def _without_wild_values(column: Column, events: EventLog) -> Bools:
    if column.fences is None:
        return column.usable
    usable = column.usable & within_bounds(column.series, *column.fences)
    if wild := np.count_nonzero(column.usable & ~usable):
        events.warn(
            "wild_values",
            f"{column.name} has {wild:,} observed {'value' if wild == 1 else 'values'} far beyond "
            "all its others, as after a slip in the unit. Such a value is kept, and left out of "
            "the fit, and its row's gaps are filled as if it were missing. If it is right, set "
            "the column's `min` and `max` to include it.",
            column.name,
        )
    return usable


def _require_some(usable: Bools, column: Column) -> None:
    if column.usable.any() and not usable.any():
        raise InputError(
            f"Every observed value of {column.name} is outside its min and max. Widen them."
        )


def within_bounds(series: pl.Series, low: float | None, high: float | None) -> Bools:
    """Compared at the column's precision: 0.1 in a 32-bit float is not above 0.1."""
    values = (series if series.dtype.is_float() else series.cast(pl.Float64)).to_numpy()
    ends = [-np.inf if low is None else low, np.inf if high is None else high]
    with np.errstate(over="ignore"):
        lowest, highest = np.array(ends, dtype=values.dtype)
    inside: Bools = (values >= lowest) & (values <= highest)
    return inside
