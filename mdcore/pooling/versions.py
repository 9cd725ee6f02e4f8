"""The m completed versions of some columns, and their complete cases, ready for an estimator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mdcore.errors import InputError
from mdcore.imputation.result import Fills, Imputed
from mdcore.numeric.arrays import Bools
from mdcore.table.columns import Column, Table
from mdcore.table.encoding import CategoryCodec
from mdcore.table.roles import is_text

Version = dict[str, pl.Series]
Part = tuple[Table, Mapping[str, Fills]]


@dataclass(frozen=True)
class Completed:
    """An imputation's rows, in one part or many. `table` has the roles and every level.

    `parts` is given the columns that are needed, and may be asked many times.
    """

    imputed: Imputed
    table: Table
    parts: Callable[[Sequence[str]], Iterable[Part]]
    rows: int

    @classmethod
    def in_memory(cls, imputed: Imputed, table: Table) -> "Completed":
        return cls(imputed, table, lambda _: [(table, imputed.fills)], table.rows)


@dataclass(frozen=True)
class Versions:
    """Numbers come as floats; text and codes as an enum whose first level is the baseline."""

    completed: Completed
    columns: Sequence[Column]
    as_levels: bool = False  # Whatever the type.

    @cached_property
    def types(self) -> dict[str, pl.DataType]:
        return {column.name: self._type(column) for column in self.columns}

    def __iter__(self) -> Iterator[tuple[int, Version]]:
        """For each part: its m completed versions from 0, and then its complete cases as m."""
        m = self.completed.imputed.m
        for table, fills in self.completed.parts(list(self.types)):
            columns = [table.columns[name] for name in self.types]
            present = [column.usable.copy() for column in columns]
            for column, cells in zip(columns, present, strict=True):
                cells[fills[column.name].rows if column.name in fills else []] = True
            rows = np.asarray(np.all(present, axis=0))
            for k in range(m):
                filled = (
                    fills[c.name].applied(c.series, k) if c.name in fills else c.series
                    for c in columns
                )
                yield k, self._typed(filled, rows)
            seen = np.asarray(np.all([column.usable for column in columns], axis=0))
            yield m, self._typed((column.series for column in columns), seen)

    def _typed(self, columns: Iterable[pl.Series], rows: Bools) -> Version:
        return {
            name: (series.cast(pl.String) if dtype == pl.Enum else series).filter(rows).cast(dtype)
            for (name, dtype), series in zip(self.types.items(), columns, strict=True)
        }

    def _type(self, column: Column) -> pl.DataType:
        dtype = column.series.dtype
        is_code = column.role == "category" and dtype.is_numeric() and not column.is_quantity
        if self.as_levels or is_text(dtype) or is_code:
            labels = [CategoryCodec(column, column.usable).labels] if column.usable.any() else []
            if column.role != "category":  # Then the table may not show every value.
                for table, fills in self.completed.parts([column.name]):
                    own = fills[column.name].values if column.name in fills else ()
                    labels += [
                        v.alias("").unique().sort()
                        for v in (table.columns[column.name].observed, *own)
                    ]
            texts = pl.concat([series.cast(pl.String) for series in labels] or [pl.Series([""])])
            return pl.Enum(texts.unique(maintain_order=True))
        if not (dtype.is_numeric() or dtype == pl.Boolean):
            raise InputError(
                f"{column.name} holds {dtype} values, which an analysis cannot use. "
                "Derive a number from it in the source."
            )
        return pl.Float64()
