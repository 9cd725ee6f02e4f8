"""The result of an imputation: the source frame, and the fills that complete it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mdcore.errors import InputError
from mdcore.events import Event
from mdcore.imputation.contract import Trace
from mdcore.numeric.arrays import Ints
from mdcore.options import ColumnOptions, Role


@dataclass(frozen=True)
class Fills:
    """One column's filled cells. Rows count from 0; the tuples have an entry an imputation."""

    rows: Ints
    values: tuple[pl.Series, ...]
    donors: tuple[Ints, ...] | None = None


@dataclass(frozen=True)
class ImputedColumn:
    """What was done with a column. `reason` explains the role, and so any gap that is left."""

    name: str
    role: Role
    reason: str
    model: str | None
    missing: int
    filled: int


@dataclass(frozen=True)
class Imputed:
    """m completed versions of a table."""

    method: str
    reason: str
    m: int
    seed: int
    columns: tuple[ImputedColumn, ...] = field(repr=False)
    events: tuple[Event, ...] = field(repr=False)
    converged: bool
    settings: Mapping[str, float] = field(repr=False)
    traces: tuple[Trace, ...] = field(repr=False)
    source: pl.DataFrame = field(repr=False)
    fills: Mapping[str, Fills] = field(repr=False)
    column_options: Mapping[str, ColumnOptions] = field(repr=False)

    def completed(self, imputation: int) -> pl.DataFrame:
        """Completed table number 1 to m, with the source's schema and row order."""
        if not 1 <= imputation <= self.m:
            raise InputError(f"There is no imputation {imputation}. Pass 1 to {self.m}.")
        return pl.DataFrame([completed_column(self, n, imputation) for n in self.source.columns])

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (self.completed(imputation) for imputation in range(1, self.m + 1))


def completed_column(imputed: Imputed, name: str, imputation: int) -> pl.Series:
    series = imputed.source.get_column(name)
    if (fills := imputed.fills.get(name)) is None:
        return series
    return with_cells(series, fills.rows, fills.values[imputation - 1])


def with_cells(series: pl.Series, rows: Ints, values: pl.Series) -> pl.Series:
    """A copy with some cells replaced. Gathering works for every type, and converts nothing."""
    picks = np.arange(len(series))
    picks[rows] = np.arange(len(series), len(series) + len(rows))
    return pl.concat([series.alias(""), values.alias("")]).gather(picks).alias(series.name)
